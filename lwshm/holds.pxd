cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, machine, records
from .slots cimport Slots, Waiter

@cython.final
cdef class Hold:
    cdef uint64_t holder_id, record, key, depth, asked, mode, seen
    cdef uint64_t word_before, word_after, thread, others
    cdef bint in_slot, owner_died, notice, repairing, plain
    cdef Hold next
    cdef Waiter waiter
    cdef object handling, scope, request

@cython.final
cdef class Holder:
    cdef Slots slots
    cdef readonly Waiter waiter
    cdef uint64_t thread, tid, ident, positions
    cdef bint retired, choosing
    cdef Hold first
    cdef dict paged, pages, shelved, tasks, blocks
    cdef Holder carrier
    cdef object doorbell, task, ending
    cdef list vacant

    cdef enrol(self)
    cdef carry(self, object task, Holder holder)
    cdef set_down(self, object task)
    cdef list with_tasks(self)
    @cython.locals(hold=Hold)
    cdef Hold find(self, uint64_t key)
    @cython.locals(hold=Hold)
    cdef Hold add(self, uint64_t key)
    cdef Hold open_record(self)
    @cython.locals(was_paged=bint)
    cdef remove(self, Hold hold)
    cdef shelve(self, Hold hold)
    @cython.locals(hold=Hold)
    cdef Hold unshelve(self, uint64_t key)
    cdef rekey(self, Hold hold, uint64_t key)
    @cython.locals(hold=Hold)
    cdef list all_holds(self)
    cdef Waiter lend_waiter(self, Hold hold)
    cdef take_back_waiter(self, Hold hold)
    @cython.locals(hold=Hold)
    cdef retire(self)

cdef uint64_t spread(uint64_t key) noexcept
