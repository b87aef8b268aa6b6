cpdef uint64_t digest(bytes data) noexcept
