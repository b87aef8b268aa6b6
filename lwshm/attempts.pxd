cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, machine, steps, turns
from .holds cimport Hold
from .slots cimport Slots, Waiter
from .word cimport Word

cdef bint as_newcomer(Word word, Hold hold) noexcept
@cython.locals(waiter_id=uint64_t)
cdef bint in_turn(Slots slots, Word word, Hold hold, Waiter waiter) except -1
cdef bint upgrade(Word word, Hold hold) noexcept
cdef bint is_biased_in(Slots slots, Word word, Hold hold, uint64_t value) except -1
@cython.locals(biased=bint, stage=uint64_t)
cdef uint64_t wants(Word word, Hold hold) noexcept
