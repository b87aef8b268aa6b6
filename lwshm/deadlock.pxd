cimport cython
from libc.stdint cimport uint64_t

from . cimport guard, layout, machine
from .holds cimport Hold, Holder
from .slots cimport Waiter
from .waitgraph cimport Edge, Graph
from .word cimport Word

@cython.locals(real=bint, edge=Edge)
cdef bint search(Word word, Holder holder, Hold hold, Waiter waiter) except -1
@cython.locals(slot_id=uint64_t)
cdef bint is_in_the_way(Holder holder, Hold hold, Waiter waiter) except -1
cdef str who(uint64_t pid_field, uint64_t owner)
