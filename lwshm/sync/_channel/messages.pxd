cdef uint64_t SERIAL, LABEL, FRAMES, WORD, HAS_NEXT

@cython.final
@cython.freelist(8)
cdef class Message:
    cdef readonly list pieces, buffers
    cdef public uint64_t label
    cdef bint is_sent
    cdef uint64_t length, size

cdef uint64_t frame_size(uint64_t length) noexcept
@cython.locals(address=uint64_t, frame=uint64_t)
cdef write(uint64_t record, uint64_t serial, Message message)
cdef Message read(uint64_t record, uint64_t end)
cdef uint64_t size_at(uint64_t record, uint64_t end) except 0
cdef uint64_t head_of(uint64_t frame, uint64_t end) except? 0
