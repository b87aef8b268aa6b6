@cython.freelist(4)
cdef class Holding:
    cdef tuple locks
    cdef int64_t timeout
    cdef Hold permit
    cdef object __weakref__

    @cython.final
    @cython.locals(lock=Handle, deadline=int64_t, timeout=int64_t, taken=Py_ssize_t)
    cdef bint _enter(self) except -1
    @cython.final
    @cython.locals(permit=Hold, lock=Handle, left=Py_ssize_t)
    cdef _exit(self, object kind)
    @cython.final
    @cython.locals(permit=Hold, holder=Holder)
    cdef _label_permit(self, Handle lock)

cdef class AsyncAcquire(Operation):
    pass

cdef Handle as_handle(object word)
cdef exit_async_block(Handle lock, object kind)
cdef bint begin_block_at_once(Handle lock) except -1
@cython.locals(lock=Handle)
cdef exit_blocks(tuple locks, object kind, bint on_loop)
