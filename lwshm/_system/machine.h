/* The native machine: machine.py says what each function does. No lock logic belongs here. */
#ifndef LWSHM_MACHINE_H
#define LWSHM_MACHINE_H

#include <Python.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>

_Static_assert(sizeof(sem_t) <= 32 && sizeof(void *) == 8, "lwshm needs a 64-bit libc");

/* The build puts this on functions that would gain nothing for the time spent optimising them. */
#ifdef __clang__
#define LWSHM_UNOPTIMISED __attribute__((optnone))
#else
#define LWSHM_UNOPTIMISED __attribute__((optimize("O0")))
#endif

/* And these on what a .pxd calls `inline`. With no GIL, dropping a reference is a call unless a
 * function is flattened, and one that is always inlined cannot be. */
#define LWSHM_INLINE inline __attribute__((always_inline))
#ifdef Py_GIL_DISABLED
#define LWSHM_STEP __attribute__((flatten))
#else
#define LWSHM_STEP LWSHM_INLINE
#endif

#define LWSHM_ATOMICS(bits)                                                                       \
    static inline uint64_t lwshm_load##bits(uint64_t address) {                                   \
        return __atomic_load_n((uint##bits##_t *)address, __ATOMIC_SEQ_CST);                      \
    }                                                                                             \
    static inline int lwshm_cas##bits(uint64_t address, uint64_t old, uint64_t new_value) {       \
        uint##bits##_t expected = (uint##bits##_t)old;                                            \
        return __atomic_compare_exchange_n((uint##bits##_t *)address, &expected,                  \
                                           (uint##bits##_t)new_value, 0, __ATOMIC_SEQ_CST,        \
                                           __ATOMIC_SEQ_CST);                                     \
    }
LWSHM_ATOMICS(8)
LWSHM_ATOMICS(16)
LWSHM_ATOMICS(32)
LWSHM_ATOMICS(64)

#define LWSHM_BY_SIZE(operation, ...)                                                             \
    (__builtin_expect(size == 4, 1) ? operation##32(__VA_ARGS__)                                  \
     : size == 8                    ? operation##64(__VA_ARGS__)                                  \
     : size == 2                    ? operation##16(__VA_ARGS__)                                  \
                                    : operation##8(__VA_ARGS__))

static LWSHM_INLINE uint64_t lwshm_load(uint64_t address, uint64_t size) {
    return LWSHM_BY_SIZE(lwshm_load, address);
}

static LWSHM_INLINE int lwshm_cas(uint64_t address, uint64_t size, uint64_t old, uint64_t new_value) {
    return LWSHM_BY_SIZE(lwshm_cas, address, old, new_value);
}

static inline void lwshm_store64(uint64_t address, uint64_t value) {
    __atomic_store_n((uint64_t *)address, value, __ATOMIC_RELEASE);
}

static inline void lwshm_store32(uint64_t address, uint64_t value) {
    __atomic_store_n((uint32_t *)address, (uint32_t)value, __ATOMIC_RELEASE);
}

static inline PyObject *lwshm_read_bytes(uint64_t address, uint64_t length) {
    return PyBytes_FromStringAndSize((const char *)address, (Py_ssize_t)length);
}

static inline void lwshm_write_bytes(uint64_t address, PyObject *data) {
    memcpy((void *)address, PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data));
}

/* After a shorter copy, getting the GIL back could take longer than the copy did. */
static inline void lwshm_copy(void *target, const void *source, size_t length) {
    PyThreadState *state = length >> 24 ? PyEval_SaveThread() : NULL;
    memcpy(target, source, length);
    if (state) PyEval_RestoreThread(state);
}

static inline void lwshm_copy_bytes(uint64_t target, uint64_t source, uint64_t length) {
    memcpy((void *)target, (const void *)source, length);
}

static inline uint64_t lwshm_checksum(uint64_t address, uint64_t length) {
    uint64_t sum = 0, rest = 0, word, done = 0;
    for (; done + 8 <= length; done += 8) {
        memcpy(&word, (const void *)(address + done), 8);
        sum += (word ^ word >> 32) * (0x9E3779B97F4A7C15 * (done + 1));
    }
    for (uint64_t at = done; at < length; at++) rest |= (uint64_t)((uint8_t *)address)[at] << 8 * (at - done);
    return sum + (rest ^ rest >> 32) * (0x9E3779B97F4A7C15 * (done + 1));
}

static inline int64_t lwshm_write_buffer(uint64_t address, PyObject *data) {
    Py_buffer view;
    if (PyObject_GetBuffer(data, &view, PyBUF_SIMPLE) < 0) return -1;
    lwshm_copy((void *)address, view.buf, view.len);
    int64_t length = view.len;
    PyBuffer_Release(&view);
    return length;
}

static inline PyObject *lwshm_blank_bytearray(uint64_t length) {
    PyObject *array = PyByteArray_FromStringAndSize(NULL, 0);
    /* Made at its full length, one that finds no memory can print a SystemError as well. */
    if (array != NULL && PyByteArray_Resize(array, length) < 0) Py_CLEAR(array);
    if (array == NULL) return NULL;
    uint64_t start = (uint64_t)PyByteArray_AS_STRING(array), skip = -start % (1 << 16);
    /* As NumPy does for its own arrays: faults on small pages would cost more than the copy. */
    if (length >> 22) madvise((void *)(start + skip), length - skip, MADV_HUGEPAGE);
    return array;
}

static inline PyObject *lwshm_read_bytearray(uint64_t address, uint64_t length) {
    PyObject *array = lwshm_blank_bytearray(length);
    if (array != NULL) lwshm_copy(PyByteArray_AS_STRING(array), (const void *)address, length);
    return array;
}

static inline void lwshm_trim_heap(void) {
    Py_BEGIN_ALLOW_THREADS
    malloc_trim(0);
    Py_END_ALLOW_THREADS
}

static inline int lwshm_has_bytes(uint64_t address, PyObject *data) {
    return memcmp((const void *)address, PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data)) == 0;
}

static inline uint64_t lwshm_lowest_bit(uint64_t bits) { return __builtin_ctzll(bits); }

static inline int64_t lwshm_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

static inline int64_t lwshm_coarse_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

static inline int64_t lwshm_wall_time(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

#include "threads.h"

#include "free_threading.h"

static inline void lwshm_event_reset(uint64_t address) { sem_init((sem_t *)address, 1, 0); }

static inline int lwshm_event_is_sound(uint64_t address) {
    sem_t fresh = {0};
    int posts;
    sem_init(&fresh, 1, 0);
    sem_getvalue((sem_t *)address, &posts);
    return memcmp((char *)address + 8, (char *)&fresh + 8, 4) == 0 && 0 <= posts && posts < 1024;
}

static inline void lwshm_event_post(uint64_t address) {
    if (lwshm_event_is_sound(address)) sem_post((sem_t *)address);
}

static inline void lwshm_event_wait(uint64_t address, int64_t deadline) {
    struct timespec until = {deadline / 1000000000, deadline % 1000000000};
    if (!lwshm_event_is_sound(address)) {
        lwshm_event_reset(address);
        return;
    }
    Py_BEGIN_ALLOW_THREADS
    sem_clockwait((sem_t *)address, CLOCK_MONOTONIC, &until);
    Py_END_ALLOW_THREADS
}

static inline void lwshm_pause(int64_t rounds) {
    while (rounds-- > 0) {
#if defined(__x86_64__)
        __builtin_ia32_pause();
#elif defined(__aarch64__)
        __asm__ __volatile__("isb");
#endif
    }
}

static inline void lwshm_prefetch(uint64_t address) { __builtin_prefetch((void *)address, 1); }

static inline void lwshm_yield_cpu(void) {
    Py_BEGIN_ALLOW_THREADS
    sched_yield();
    Py_END_ALLOW_THREADS
}

static inline int lwshm_is_unshared(PyObject *object) {
#ifdef Py_GIL_DISABLED
    return 0;
#else
    PyObject **weak_references = (PyObject **)((char *)object + Py_TYPE(object)->tp_weaklistoffset);
    return Py_REFCNT(object) == 2 && *weak_references == NULL;
#endif
}

static inline uint64_t lwshm_identity(PyObject *object) { return (uint64_t)object; }

/* Python's own ways to these two would run the program's audit hooks, inside an acquire. */
static inline PyObject *lwshm_own_frame(void) {
    PyObject *frame = (PyObject *)PyEval_GetFrame();
    return Py_NewRef(frame ? frame : Py_None);
}

static inline PyObject *lwshm_code_of(PyObject *frame) {
    return (PyObject *)PyFrame_GetCode((PyFrameObject *)frame);
}

static inline int lwshm_is_plain_function(PyObject *object) {
    if (PyMethod_Check(object)) object = PyMethod_GET_FUNCTION(object);
    if (!PyFunction_Check(object)) return 0;
    return !(((PyCodeObject *)PyFunction_GET_CODE(object))->co_flags & CO_COROUTINE);
}

static inline PyObject *lwshm_weak_reference(PyObject *to) { return PyWeakref_NewRef(to, NULL); }

static inline void lwshm_hide_from_collector(PyObject *object) { PyObject_GC_UnTrack(object); }

static inline void lwshm_sleep(int64_t nanoseconds) {
    Py_BEGIN_ALLOW_THREADS
    usleep(nanoseconds / 1000);
    Py_END_ALLOW_THREADS
}

static inline int64_t lwshm_map_file(int descriptor, uint64_t size, uint64_t offset, int writable) {
    int protection = PROT_READ | (writable ? PROT_WRITE : 0);
    void *address = mmap(NULL, size, protection, MAP_SHARED, descriptor, offset);
    return address == MAP_FAILED ? -errno : (int64_t)address;
}

static inline int64_t lwshm_keep_from_children(uint64_t address, uint64_t size) {
    if (madvise((void *)address, size, -1) == 0) return 1;
    return madvise((void *)address, size, MADV_DONTFORK) ? -errno : 0;
}

static inline int64_t lwshm_fallocate(int descriptor, uint64_t start, uint64_t length) {
    int64_t result;
    Py_BEGIN_ALLOW_THREADS
    result = fallocate(descriptor, 0, start, length) ? -errno : 0;
    Py_END_ALLOW_THREADS
    return result;
}

static inline void lwshm_punch_hole(int descriptor, uint64_t start, uint64_t length) {
    Py_BEGIN_ALLOW_THREADS
    (void)!fallocate(descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, start, length);
    Py_END_ALLOW_THREADS
}

static inline int64_t lwshm_or_errno(int64_t result) { return result < 0 ? -errno : result; }

static inline int64_t lwshm_memory_file(void) {
    return lwshm_or_errno(memfd_create("lwshm", MFD_CLOEXEC));
}

static inline int64_t lwshm_read_word(int descriptor, uint64_t address) {
    return lwshm_or_errno(read(descriptor, (void *)address, 8));
}

static inline int64_t lwshm_write_word(int descriptor, uint64_t value) {
    return lwshm_or_errno(write(descriptor, &value, 8));
}

static inline int64_t lwshm_copy_pipe(int source, int target, uint64_t most) {
    return lwshm_or_errno(tee(source, target, most, SPLICE_F_NONBLOCK));
}

static inline int64_t lwshm_file_system_type(int descriptor) {
    struct statfs status;
    return fstatfs(descriptor, &status) ? -errno : (int64_t)(uint32_t)status.f_type;
}

static inline void lwshm_unmap(uint64_t address, uint64_t size) { munmap((void *)address, size); }

static inline int64_t lwshm_address_space_limit(void) {
    struct rlimit limit;
    return getrlimit(RLIMIT_AS, &limit) ? -1 : (int64_t)limit.rlim_cur;
}

static inline int lwshm_probe_byte(int descriptor, uint64_t byte) {
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    if (fcntl(descriptor, F_OFD_GETLK, &lock) != 0) return -errno;
    return lock.l_type == F_UNLCK ? 0 : (uint64_t)lock.l_start == byte ? 1 : 2;
}

static inline PyObject *lwshm_inode_of(int descriptor) {
    struct stat status;
    if (fstat(descriptor, &status) != 0) Py_RETURN_NONE;
    return Py_BuildValue("KK", (unsigned long long)status.st_dev, (unsigned long long)status.st_ino);
}

#endif
