cimport cython
from libc.stdint cimport int64_t

from . cimport attempts, deadlock, layout, line, machine, recovery, turns, waitq
from .holds cimport Hold, Holder
from .line cimport Member
from .slots cimport Slots, Waiter
from .word cimport Word

cdef int64_t FOREVER, SPINS, PAUSES_PER_SPIN, FIRST_SLICE, SLICE_PER_PLACE, LONGEST_SLICE, POLICY_GRACE
cdef int64_t REPLY_POLL, FIRST_SEARCH, SEARCH_INTERVAL, OVER, EXPIRED

cdef int64_t deadline_after(int64_t timeout) noexcept
cdef bint has_passed(int64_t deadline) noexcept
cdef int64_t time_left(int64_t deadline, int64_t timeout) noexcept
@cython.locals(over=bint)
cdef bint contend(Word word, Holder holder, Hold hold, int64_t timeout) except -1
cdef bint look(Slots slots, Word word, Hold hold, Waiter waiter) except -1
@cython.locals(worth_a_look=bint)
cdef bint persist(Word word, Holder holder, Hold hold, Waiter waiter, int64_t until) except -1
cdef idle(Holder holder, int64_t tries)
cdef join(Slots slots, Word word, Hold hold, Waiter waiter)
cdef leave(Slots slots, Word word, Waiter waiter)
@cython.locals(tries=int64_t, spin=int64_t)
cdef bint await_turn(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
cdef void start_watch(Word word, Hold hold, Waiter waiter) noexcept
@cython.locals(longest=int64_t)
cdef int64_t watch(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
cdef void woke(Word word, Hold hold, Waiter waiter) noexcept
cdef bint is_watching(Word word, Hold hold) noexcept
@cython.locals(member=Member, listed=bint, ahead=int64_t)
cdef int64_t check_place(Slots slots, Word word, Waiter waiter) except -1
cdef run_signal_handlers(Holder holder)
