cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, line, machine, records
from .line cimport Member
from .slots cimport Slots

@cython.final
cdef class Standing:
    cdef readonly list holders, waiters
    cdef dict modes
    cdef list members

@cython.locals(slot_id=uint64_t)
cpdef dict survey(Slots slots, uint64_t key)
cdef Standing standing_of(dict found, uint64_t record)
cdef add_holds(Slots slots, uint64_t slot_id, uint64_t key, dict found)
@cython.locals(member=Member)
cdef add_waiters(Slots slots, Standing standing)
@cython.locals(app_data=object)
cdef object describe(Slots slots, uint64_t slot_id, uint64_t owner, uint64_t mode, bint alive, seconds)
