cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, line, machine, standing, turns, waitq
from .holds cimport Holder
from .line cimport Member
from .slots cimport Slots
from .word cimport Word

@cython.locals(pick=Member, member=Member)
cdef list prepare(Word word, Holder holder)
@cython.locals(member=Member)
cdef list candidates(Slots slots, Word word)
cdef bint is_in_play(Slots slots, Word word, Member member) except -1
@cython.locals(pick=Member)
cdef Member live_pick(Slots slots, list members, bint newest)
@cython.locals(member=Member, best=Member, highest=uint64_t)
cdef Member most_urgent(Slots slots, list members)
@cython.locals(oldest=Member)
cdef conclude(Word word, Holder holder, list members)
cdef bint is_held_back(Slots slots, Member member) noexcept
cdef Member ask(Word word, Slots slots, list members)
