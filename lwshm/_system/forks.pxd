cpdef object no_fork()
cpdef bint is_holding_up_forks() except -1
