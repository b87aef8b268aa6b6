cdef uint64_t ADMISSION, SEATS_USED, SEATS_SET_ASIDE, FILE_TOP, LOSSES, DONE_EARLY, LOOKOUT, AUDITED_AT
cdef uint64_t ARRIVAL_BELL, VACANCY_BELL, DONE_BELL, SPACE_BELL, HEADER_SIZE
cdef uint64_t ADMITTED, DROPPED, SENT, ANNOUNCED, OUTGOING, SPAN, OLD_EXTENT, RING, GONE, ROOM_BELL
cdef uint64_t LEASE, WANTED, CLEARING, UNIT, LARGEST, HALF, LOW_HALF
cdef uint64_t IS_PASSED_ON, ALL_DONE_AT, DOUBT_AT, LAST_TASK
cdef uint64_t KIND, MAXSIZE, POOL, WAITS, WAITS_END, OWNER, ROLE
cdef uint64_t HELD, TAKEN, OWED, KEPT, STAGE, FINISHED, BEATS, SEAT_SIZE, RINGS_START

@cython.final
cdef class Board:
    cdef readonly object file
    cdef Mapping mapping
    cdef readonly uint64_t base, identity
    cdef dict windows

    cpdef uint64_t seat(self, uint64_t number) noexcept
    cdef uint64_t seats_used(self) except? 0

cdef uint64_t ring_at(uint64_t start, uint64_t size) noexcept
cdef uint64_t start_of(uint64_t ring) noexcept
cdef uint64_t size_of(uint64_t ring) noexcept
cdef void raise_to(uint64_t address, uint64_t value) noexcept
cdef uint64_t add(uint64_t address, uint64_t amount) noexcept
cdef bint take_one(uint64_t address) noexcept
