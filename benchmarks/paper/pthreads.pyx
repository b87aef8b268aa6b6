# cython: language_level=3, binding=False, auto_pickle=False
# distutils: extra_compile_args = -g0 -fno-plt
"""Process-shared pthread locks for `with`, compiled and called as lwshm's are.

Each is tried first with the GIL held, and drops it only to block. Apart from being shared, they
have the default attributes.
"""

import mmap
import os

cdef extern from "bound_methods.h":
    int quicken "lwshm_quicken"(object kind) except -1

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer


cdef extern from "<pthread.h>" nogil:
    enum: PTHREAD_PROCESS_SHARED
    ctypedef struct pthread_mutex_t
    ctypedef struct pthread_rwlock_t
    ctypedef struct pthread_mutexattr_t:
        pass
    ctypedef struct pthread_rwlockattr_t:
        pass
    int pthread_mutexattr_init(pthread_mutexattr_t *)
    int pthread_mutexattr_setpshared(pthread_mutexattr_t *, int)
    int pthread_mutex_init(pthread_mutex_t *, pthread_mutexattr_t *)
    int pthread_mutex_trylock(pthread_mutex_t *)
    int pthread_mutex_lock(pthread_mutex_t *)
    int pthread_mutex_unlock(pthread_mutex_t *)
    int pthread_rwlockattr_init(pthread_rwlockattr_t *)
    int pthread_rwlockattr_setpshared(pthread_rwlockattr_t *, int)
    int pthread_rwlock_init(pthread_rwlock_t *, pthread_rwlockattr_t *)
    int pthread_rwlock_tryrdlock(pthread_rwlock_t *)
    int pthread_rwlock_rdlock(pthread_rwlock_t *)
    int pthread_rwlock_trywrlock(pthread_rwlock_t *)
    int pthread_rwlock_wrlock(pthread_rwlock_t *)
    int pthread_rwlock_unlock(pthread_rwlock_t *)

cdef extern from *:
    const size_t MUTEX_SIZE "sizeof(pthread_mutex_t)"
    const size_t RWLOCK_SIZE "sizeof(pthread_rwlock_t)"

MUTEX_BYTES = MUTEX_SIZE
RWLOCK_BYTES = RWLOCK_SIZE
STRIDE = 64  # a cache line each, so that no lock slows its neighbour


cdef inline int check(int status) except -1:
    if status:
        raise OSError(status, os.strerror(status))
    return 0


cdef class Placed:
    cdef void *address
    cdef object memory

    def __init__(self, memory, size_t offset):
        cdef Py_buffer view
        self.memory = memory
        PyObject_GetBuffer(memory, &view, PyBUF_WRITABLE)
        self.address = <char *>view.buf + offset
        PyBuffer_Release(&view)


@cython.final
cdef class Mutex(Placed):
    def __init__(self, memory, offset):
        cdef pthread_mutexattr_t shared
        Placed.__init__(self, memory, offset)
        check(pthread_mutexattr_init(&shared))
        check(pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED))
        check(pthread_mutex_init(<pthread_mutex_t *>self.address, &shared))

    def __enter__(self):
        cdef int status = pthread_mutex_trylock(<pthread_mutex_t *>self.address)
        if status:
            with nogil:
                status = pthread_mutex_lock(<pthread_mutex_t *>self.address)
            check(status)
        return True

    def __exit__(self, kind, error, traceback, /):
        check(pthread_mutex_unlock(<pthread_mutex_t *>self.address))


@cython.final
cdef class Reader(Placed):
    def __enter__(self):
        cdef int status = pthread_rwlock_tryrdlock(<pthread_rwlock_t *>self.address)
        if status:
            with nogil:
                status = pthread_rwlock_rdlock(<pthread_rwlock_t *>self.address)
            check(status)
        return True

    def __exit__(self, kind, error, traceback, /):
        check(pthread_rwlock_unlock(<pthread_rwlock_t *>self.address))


@cython.final
cdef class Writer(Placed):
    def __enter__(self):
        cdef int status = pthread_rwlock_trywrlock(<pthread_rwlock_t *>self.address)
        if status:
            with nogil:
                status = pthread_rwlock_wrlock(<pthread_rwlock_t *>self.address)
            check(status)
        return True

    def __exit__(self, kind, error, traceback, /):
        check(pthread_rwlock_unlock(<pthread_rwlock_t *>self.address))


@cython.final
cdef class RWLock:
    cdef readonly Reader reader
    cdef readonly Writer writer

    def __init__(self, memory, offset):
        cdef pthread_rwlockattr_t shared
        self.reader = Reader(memory, offset)
        self.writer = Writer(memory, offset)
        check(pthread_rwlockattr_init(&shared))
        check(pthread_rwlockattr_setpshared(&shared, PTHREAD_PROCESS_SHARED))
        check(pthread_rwlock_init(<pthread_rwlock_t *>self.writer.address, &shared))


for _kind in (Mutex, Reader, Writer):
    quicken(_kind)  # as lwshm does for its own


def locks(kind, count):
    """A list of Mutexes or RWLocks, which forked children share."""
    memory = mmap.mmap(-1, count * STRIDE)
    return [kind(memory, index * STRIDE) for index in range(count)]
