# lwshm's locks, for Cython: `cimport lwshm`, with `lwshm.get_include()` on the include paths of both
# Cython and the C compiler. lwshm.h says what each function does.

from libc.stdint cimport int64_t

cdef extern from "lwshm.h":
    const double FOREVER "LWSHM_FOREVER"
    const int READ "LWSHM_READ"
    const int WRITE "LWSHM_WRITE"

    ctypedef struct Array "lwshm_array":
        int64_t count

    int open "lwshm_open"(Array *array, object locks_or_records) except -1
    int close "lwshm_close"(Array *array) except -1
    int acquire "lwshm_acquire"(const Array *locks, int64_t index, int mode, double timeout) except -1 nogil
    int release "lwshm_release"(const Array *locks, int64_t index) except -1 nogil
    int begin "lwshm_begin"(const Array *records, int64_t index, double timeout) except -1 nogil
    int commit "lwshm_commit"(const Array *records) except -1 nogil
    int rollback "lwshm_rollback"(const Array *records) except -1 nogil
    int release_all "lwshm_release_all"(const Array *array) except -1 nogil
