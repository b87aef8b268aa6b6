cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport guard, layout, machine, steps, waiting, waitq
from .holds cimport Hold, Holder
from .slots cimport Waiter
from .word cimport Word

cdef int UNDO_ATTEMPTS

cdef Hold lock(Word word, Holder holder, uint64_t mode, int64_t timeout)
cdef unlock(Word word, Holder holder, Hold hold)
cdef downgrade(Word word, Holder holder, Hold hold)
@cython.locals(waiter=Waiter)
cdef hand_off(Word word, Holder holder, Hold hold)
cdef abandon(Word word, Holder holder)
cdef undo(Word word, Holder holder)
