@cython.locals(is_ready=bint)
cdef int acquire(uint64_t opening, int64_t index, int mode, double timeout) noexcept nogil
cdef int release(uint64_t opening, int64_t index) noexcept nogil
@cython.locals(is_ready=bint)
cdef int begin(uint64_t opening, int64_t index, double timeout) noexcept nogil
cdef int commit(uint64_t opening) noexcept nogil
cdef int rollback(uint64_t opening) noexcept nogil
cdef int release_all(uint64_t opening) noexcept nogil
@cython.locals(operation=int)
cdef int notify(uint64_t opening, int event) noexcept nogil
