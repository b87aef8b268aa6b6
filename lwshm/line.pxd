cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, machine
from .slots cimport Slots

@cython.final
cdef class Member:
    cdef readonly uint64_t id, owner, place, wants

cdef list members(Slots slots, uint64_t key, uint64_t tail)
@cython.locals(behind=Member)
cdef list walk(Slots slots, uint64_t key, uint64_t tail)
@cython.locals(slot_id=uint64_t)
cpdef list scan(Slots slots, uint64_t key)
@cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t)
cpdef insert_in_order(list line, Member member)
@cython.locals(member=Member)
cdef list chosen_first(list line)
cdef bint is_waiting(Member member) noexcept
cdef bint is_ahead(Member member, uint64_t ticket) noexcept
@cython.locals(member=Member)
cpdef Member read(Slots slots, uint64_t slot_id)
