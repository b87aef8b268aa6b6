cdef uint64_t MOST_WILLS, ONE_HOLD

@cython.locals(death=uint64_t, pid=uint64_t)
cdef leave(History history, list keys, uint64_t pid_field)
@cython.locals(will=uint64_t)
cdef void write(History history, uint64_t first, uint64_t last, uint64_t estate, uint64_t death) noexcept
cdef uint64_t will_at(History history, uint64_t number) noexcept
@cython.locals(count=uint64_t, back=uint64_t, will=uint64_t, first=uint64_t, last=uint64_t, estate=uint64_t)
cdef list read(History history, uint64_t key, bint may_guess)
