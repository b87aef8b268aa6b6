cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport layout
from .grip cimport Grip
from .handle cimport Source
from .pool cimport Pool

ctypedef object (*Operation)(Grip, object, object)

cdef int64_t STRAY_PATIENCE

cdef class Structure:
    cdef Pool pool
    cdef Source source
    cdef object origin
    cdef str title
    cdef uint64_t sizes, capacity, lock_count

    cdef uint64_t length(self) except? 0xFFFFFFFF
    @cython.locals(grip=Grip)
    cdef object run(self, Operation operation, object first, object second)
    @cython.locals(field=uint64_t)
    cdef make_room(self, Grip grip)
    cdef unlink_strays(self, Grip grip, uint64_t home)
    @cython.locals(length=uint64_t)
    cdef bytes checked(self, str what, object data, uint64_t limit)

cdef Source locks_at(object site, object algorithm, uint64_t offset, uint64_t stride)
