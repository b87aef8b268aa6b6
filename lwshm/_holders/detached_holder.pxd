cdef class DetachedHolder(Holder):
    cdef ThreadHolder calling_thread
    cdef TaskHolder calling_task
    cdef uint64_t taken_in

    cdef register(self, ThreadHolder thread, object task)
    cdef detach(self)
    cdef leave_caller(self)
    cdef bint stalls_others(self, Waiter waiter) except -1
    cdef run_repair(self, object repair, object lock)
    cdef withdraw(self)
