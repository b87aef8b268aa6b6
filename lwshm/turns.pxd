cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport guard, layout, line, machine, waitq
from .line cimport Member
from .slots cimport Slots, Waiter
from .word cimport Word

cdef int64_t FRONT_SLICE, MOST_SKIPS

@cython.locals(member=Member)
cdef bint is_turn(Slots slots, Word word, uint64_t value, uint64_t waiter_id, uint64_t mode) except -1
cdef uint64_t after(Word word, uint64_t state, Member member) noexcept
@cython.locals(whole=bint)
cdef tend(Slots slots, Word word, Waiter waiter)
@cython.locals(first=Member, members=list)
cdef bint can_be_skipped(Slots slots, Word word) except -1
@cython.locals(member=Member)
cdef wake_all(Slots slots, Word word)
@cython.locals(member=Member, all_alive=bint, first=bint)
cdef bint wake_due(Slots slots, Word word, uint64_t value, list members) except -1
@cython.locals(member=Member, upgrading=bint)
cdef wake_out_of_turn(Slots slots, Word word, uint64_t value, list members)
cdef bint is_open_out_of_turn(Word word, uint64_t value, uint64_t mode) noexcept
@cython.locals(member=Member, upgrades=bint)
cdef bint is_upgrade_ahead(Slots slots, Word word, uint64_t waiter_id) except -1
@cython.locals(since=int64_t)
cdef bint may_be_dozing(Slots slots, Member member) noexcept
