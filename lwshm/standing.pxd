cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, line, machine, records
from .line cimport Member
from .slots cimport Slots

@cython.final
cdef class Seat:
    cdef uint64_t owner, record
    cdef readonly uint64_t pid_field
    cdef readonly bint alive
    cdef object seconds, app_data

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
cdef add_waiters(Slots slots, uint64_t key, Standing standing)
@cython.locals(slot_id=uint64_t)
cdef add_taker(Slots slots, uint64_t key, Standing standing)
cdef bint has_entered(Slots slots, Member member, Standing standing) except -1
cdef Seat waiter_seat(Slots slots, Member member, bint alive)
cpdef str mode_name(uint64_t record)
