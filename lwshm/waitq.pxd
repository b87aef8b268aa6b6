cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, line, machine
from .line cimport Member
from .slots cimport Slots, Waiter
from .word cimport Word

cdef void join(Slots slots, Word word, Waiter waiter, uint64_t wants) noexcept
cdef leave(Slots slots, Word word, Waiter waiter)
@cython.locals(member=Member)
cdef bint unlink(Slots slots, Word word, list members, uint64_t leaver, uint64_t next_id) except -1
cdef bint set_link(Slots slots, Member member, uint64_t next_id) noexcept
cdef bint set_phase(Slots slots, Member member, uint64_t old, uint64_t new) noexcept
cdef bint stand_aside(Waiter waiter) noexcept
cdef void stand_again(Waiter waiter) noexcept
@cython.locals(member=Member, tail=uint64_t)
cdef relink(Slots slots, Word word)
