cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport guard, layout, line, machine
from .line cimport Member
from .slots cimport Slots, Waiter
from .word cimport Word

cdef int64_t FRONT_SLICE

cdef void join(Slots slots, Word word, Waiter waiter, uint64_t mode) noexcept
cdef leave(Slots slots, Word word, Waiter waiter)
@cython.locals(member=Member)
cdef bint unlink(Slots slots, Word word, list members, uint64_t leaver, uint64_t next_id) except -1
cdef bint set_link(Slots slots, Member member, uint64_t next_id) noexcept
@cython.locals(member=Member)
cdef bint is_turn(Slots slots, Word word, uint64_t tail, uint64_t place, uint64_t mode) except -1
cdef bint is_waiting(Member member) noexcept
@cython.locals(member=Member, whole=bint, first=bint, due=bint)
cdef tend(Slots slots, Word word, Waiter waiter)
@cython.locals(since=int64_t)
cdef bint may_be_dozing(Slots slots, Member member) noexcept
@cython.locals(member=Member, tail=uint64_t)
cdef relink(Slots slots, Word word)
