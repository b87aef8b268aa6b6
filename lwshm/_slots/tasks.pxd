cdef object running_task()
cdef object cancellation()
cdef object awaiting_task()
cdef share_app_data(Holder thread, Holder holder)
@cython.locals(holder=Holder)
cdef Holder current(Registry registry)
@cython.locals(holder=Holder)
cdef Holder register(Registry registry, Holder thread, object task)

@cython.final
cdef class TaskExitHook:
    cdef Registry registry
    cdef Holder holder

cdef unregister_if_idle(Registry registry, Holder holder)
@cython.locals(holder=Holder)
cdef Holder acting(Holder thread, uint64_t key)
@cython.locals(holder=Holder, permits=uint64_t)
cdef bint is_in_the_way(Holder thread, uint64_t key, uint64_t state) except -1
cdef tuple calling_frames()
cdef begin_block(Holder holder, uint64_t key)
@cython.locals(thread=Holder, own=Holder, holder=Holder)
cdef Holder end_block(Registry registry, uint64_t key, bint closing)
cdef forget_last_block(Holder holder, uint64_t key)
cdef bint forget_block(Holder holder, uint64_t key, object frame, bint wrapped) except -1
cdef forget_at(Holder holder, uint64_t key, Py_ssize_t position)
cdef bint follows_another_loop(Holder thread, object task) except -1
