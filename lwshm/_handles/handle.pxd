@cython.final
cdef class Source(Attributes):
    cdef readonly object origin
    cdef uint64_t address, key, stride, path_number
    cdef bytes path

cdef class Handle(Word):
    @cython.locals(copy=Handle)
    cdef Handle _copy(self, object maker, dict given, object name, int64_t shift)
    cdef _unlock(self, Holder holder, Hold hold)
    cdef bint _leave_at_once(self, Holder holder) except -1
    @cython.locals(source=Source)
    cdef uint64_t _group(self, History history) except? 0
    cdef object _suffix(self, History history)
    cdef object _caption(self, History history)
    cdef _become_prototypical(self, dict given)
    @cython.locals(source=Source)
    cdef _set_timing(self, int64_t patience, int64_t spin)

cdef void bind(Handle handle, Source source, uint64_t position, uint64_t mode) noexcept
@cython.locals(handle=Handle)
cpdef Handle handle_at(Source source, uint64_t position, uint64_t mode)
@cython.locals(handle=Handle)
cpdef Handle member_of(Source source, uint64_t key, object name)
cdef Source source_of(Handle handle)
cdef object index_of(Handle handle)
cdef uint64_t state_of(Handle handle) except? 0
cdef object parties_of(Handle handle)
cdef object name_of(Handle handle)
cdef object family_name(Handle handle)
cdef object side_of(Handle handle)
cdef object title(Handle handle)
cdef object not_owner(Handle handle)
cdef object timed_out(Handle handle, object timeout)
cdef inline void copy_fields(Handle handle, Handle model, object maker, dict given, int64_t shift) noexcept
cdef void bind_like(Handle handle, Handle model, object maker, dict given, int64_t shift) noexcept
cdef Handle prototype_of(Handle made, dict given)
cdef uint64_t base_of(Handle handle) noexcept
cdef int64_t shift_of(Handle handle) except? -1
cdef object repair_of(Handle handle)
cdef tuple reduction(Handle handle, object side)
cdef object held_by(Handle handle)
