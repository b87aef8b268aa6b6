cdef class Holding:
    cdef list locks
    cdef int64_t timeout
    cdef Hold permit
    cdef object __weakref__

    @cython.locals(permit=Hold)
    cdef _label_permit(self, Handle lock)

cdef class AsyncAcquire(Operation):
    pass

cdef Handle as_handle(object word)
cdef exit_async_block(Handle lock, object kind)
cdef exit_blocks(list locks, object kind, bint on_loop)
