cdef uint64_t UNLIMITED
cdef int OFFERED, RING_IS_FULL, FILE_IS_FULL, PIPE_IS_FULL
cdef int64_t SLICE, ARRIVAL_SLICE, LONGEST_SPIN, PAUSES, PROBE_EVERY

@cython.final
cdef class Channel:
    cdef readonly LocalState local
    cdef readonly Board board
    cdef readonly Pipe pipe
    cdef readonly bint has_tasks
    cdef uint64_t departed, generation
    cdef readonly uint64_t lost_label
    cdef int64_t failed_spins, receiving
    cdef bint is_closing
    cdef public bint is_borrowed

    cdef start_afresh(self)
    cpdef Seat new_seat(self)
    cpdef bint send(self, Message message, int64_t timeout) except -1
    cdef bint admit(self, Seat seat, uint64_t maxsize, int64_t timeout) except -1
    cpdef bint try_to_admit(self, Seat seat, uint64_t maxsize) except -1
    cpdef drop_unless_sent(self, Seat seat, Message message)
    cpdef bint deliver(self, Seat seat, Message message, int64_t timeout) except -1
    cdef keep_offering(self, Seat seat, Message message, int outcome, int64_t deadline, WaitSign sign)
    @cython.locals(ring=Ring, address=uint64_t)
    cdef int offer(self, Seat seat, Message message) except -1
    cpdef Message receive(self, int64_t timeout)
    cpdef Message receive_in(self, Seat seat, int64_t timeout)
    cdef bint take(self, Seat seat) except -1
    cdef bint await_token(self, Seat seat, int64_t timeout) except -1
    cdef bint sleep_for_token(self, Seat seat, int64_t deadline, WaitSign sign) except -1
    cpdef Seat claim_set_aside(self, uint64_t number)
    @cython.locals(seat=Seat, sign=WaitSign)
    cdef sleep_in_join(self, object attempt)
    cdef see_to_memory(self, Seat seat, uint64_t sender, bint is_mapped)
    cdef int64_t spin_end(self, int64_t deadline) noexcept
    cdef bint wait_once(self, uint64_t bell, object attempt, int64_t deadline, WaitSign sign) except -1
    cdef bint wait(self, uint64_t bell, object attempt, int64_t deadline, int64_t length, WaitSign sign) except -1
    @cython.locals(last=int64_t)
    cdef audit_now_and_then(self)

cdef Seat borrow(Channel channel, list idle, uint64_t role)
cpdef bint gets_further(Channel channel, Seat seat, Message message, int outcome) except -1
cdef int64_t deadline_after(int64_t timeout) noexcept
cdef check_owner(Seat seat)
