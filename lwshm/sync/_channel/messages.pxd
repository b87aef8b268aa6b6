cdef uint64_t SERIAL, LABEL, FRAMES, WORD, HAS_NEXT

@cython.final
@cython.freelist(8)
cdef class Message:
    cdef readonly list pieces, buffers
    cdef int64_t waiting_since
    cdef public uint64_t label
    cdef public int64_t most_ahead
    cdef public list loans
    cdef bint is_sent
    cdef uint64_t length, size

    cdef copy_buffers(self)

cdef uint64_t frame_size(uint64_t length) noexcept
@cython.locals(offset=uint64_t, frame=uint64_t)
cdef write(Window window, uint64_t packet, uint64_t serial, Message message)
cdef Message read(Window window, uint64_t packet)
cdef uint64_t size_at(Window window, uint64_t packet) except 0
cdef uint64_t head_of(Window window, uint64_t frame) except? 0
