cdef class Facade:
    cdef Handle _behind

cdef class MutexFacade(Facade):
    pass

cdef class SemaphoreFacade(Facade):
    cdef uint64_t _most_free

cdef Semaphore semaphore_of(Facade facade)
@cython.locals(lock=Handle)
cdef inline Handle native_of(Facade facade)
