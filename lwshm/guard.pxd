cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, machine
from .slots cimport Slots, Waiter

@cython.locals(slot_id=uint64_t)
cdef bint take(Slots slots, Waiter waiter, uint64_t key) except -1
@cython.locals(slot_id=uint64_t, is_guarding=bint)
cdef bint is_held_by_caller(Slots slots, Waiter waiter, uint64_t key) noexcept
cdef void drop(Waiter waiter) noexcept
