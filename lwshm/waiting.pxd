cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport layout, line, machine, recovery, steps, waitq
from .holds cimport Hold, Holder
from .line cimport Member
from .slots cimport Slots, Waiter
from .word cimport Word

cdef int64_t FOREVER, SPINS, PAUSES_PER_SPIN, FIRST_SLICE, LONGEST_SLICE

cdef int64_t deadline_after(int64_t timeout) noexcept
cdef int64_t time_left(int64_t deadline, int64_t timeout) noexcept
@cython.locals(entered=bint)
cdef bint contend(Word word, Holder holder, Hold hold, int64_t timeout) except -1
cdef bint enter_in_turn(Slots slots, Word word, Hold hold, Waiter waiter) except -1
cdef bint persist(Word word, Holder holder, Hold hold, Waiter waiter, int64_t until) except -1
cdef bint queue_up(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
cdef bint await_turn(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
@cython.locals(member=Member, listed=bint, ahead=int64_t)
cdef int64_t check_place(Slots slots, Word word, Waiter waiter, uint64_t mode) except -1
cdef run_signal_handlers(Holder holder)
