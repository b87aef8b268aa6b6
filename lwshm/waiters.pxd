cdef class SlotView:
    cdef Scope _scope
    cdef Slots _slots
    cdef uint64_t _id

    cdef uint64_t _field(self, uint64_t offset) except 0

@cython.final
cdef class WaiterEvent(SlotView):
    pass

@cython.final
cdef class DomainWaiter(SlotView):
    pass

cdef DomainWaiter make_waiter(Scope scope, uint64_t slot_id)
cdef bind(SlotView view, Scope scope, uint64_t slot_id)
cdef bint is_same(DomainWaiter one, DomainWaiter other) noexcept
cdef uint64_t id_in(DomainWaiter waiter, Scope scope) except? 0
