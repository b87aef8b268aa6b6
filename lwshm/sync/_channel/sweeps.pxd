@cython.locals(number=uint64_t, own=Seat)
cpdef sweep(Board board, Pipe pipe, dict leases)
@cython.locals(number=uint64_t)
cpdef bint has_large_rings(Board board) except -1
