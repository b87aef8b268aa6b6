cpdef int64_t checked(int64_t result) except -1
