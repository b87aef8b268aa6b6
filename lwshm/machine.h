/* The native machine: machine.py says what each function does. No lock logic belongs here. */
#ifndef LWSHM_MACHINE_H
#define LWSHM_MACHINE_H

#include <Python.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

_Static_assert(sizeof(sem_t) <= 32 && sizeof(void *) == 8, "lwshm needs a 64-bit libc");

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

static inline uint64_t lwshm_load(uint64_t address, uint64_t size) {
    return LWSHM_BY_SIZE(lwshm_load, address);
}

static inline int lwshm_cas(uint64_t address, uint64_t size, uint64_t old, uint64_t new_value) {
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

static inline int lwshm_has_bytes(uint64_t address, PyObject *data) {
    return memcmp((const void *)address, PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data)) == 0;
}

static inline uint64_t lwshm_lowest_bit(uint64_t bits) { return __builtin_ctzll(bits); }

static inline int64_t lwshm_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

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

/* One for all the modules, in a page that the kernel wipes for a child however it was forked. */
typedef struct {
    uint64_t generation; /* 0 until it is first asked for */
    uint64_t forks;
} LwshmProcess;

static LwshmProcess *lwshm_watched;

static inline void lwshm_count_fork(void) {
    __atomic_fetch_add(&lwshm_watched->forks, 1, __ATOMIC_SEQ_CST);
}

static inline void lwshm_start_child(void) { lwshm_watched->generation = 0; }

static inline LwshmProcess *lwshm_watch_forks(void) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    lwshm_watched = mmap(NULL, sizeof(LwshmProcess), PROT_READ | PROT_WRITE, flags, -1, 0);
    if (lwshm_watched == MAP_FAILED) return (void *)PyErr_NoMemory();
    madvise(lwshm_watched, sizeof(LwshmProcess), MADV_WIPEONFORK); /* or the handler must do */
    if (pthread_atfork(lwshm_count_fork, lwshm_count_fork, lwshm_start_child) != 0)
        return (void *)PyErr_NoMemory();
    return lwshm_watched;
}

__attribute__((cold, noinline, unused)) static uint64_t lwshm_new_generation(LwshmProcess *process) {
    return process->generation = (uint64_t)lwshm_now() << 22 | getpid(); /* under the GIL */
}

static inline uint64_t lwshm_generation(LwshmProcess *process) {
    return process->generation ? process->generation : lwshm_new_generation(process);
}

/* Every module has its own copy of this cache, and all work out the same value. */
static __thread struct {
    uint64_t generation, name;
} lwshm_thread = {.generation = (uint64_t)1 << 22}; /* which no process has, for want of a pid */

__attribute__((cold, noinline, unused)) static uint64_t lwshm_learn_thread(LwshmProcess *process) {
    lwshm_thread.generation = lwshm_generation(process);
    uint64_t thread = (uint64_t)pthread_self() + ((uint64_t)gettid() << 42);
    return lwshm_thread.name = thread + lwshm_thread.generation;
}

static inline uint64_t lwshm_current_thread(LwshmProcess *process) {
    uint64_t generation = lwshm_thread.generation, name = lwshm_thread.name;
    return generation == process->generation ? name : lwshm_learn_thread(process);
}

static inline int lwshm_is_unshared(PyObject *object) {
    PyObject **weak_references = (PyObject **)((char *)object + Py_TYPE(object)->tp_weaklistoffset);
    return Py_REFCNT(object) == 2 && *weak_references == NULL;
}

static inline void lwshm_hide_from_collector(PyObject *object) { PyObject_GC_UnTrack(object); }

static inline int lwshm_probe_byte(int descriptor, uint64_t byte) {
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
    if (fcntl(descriptor, F_OFD_GETLK, &lock) != 0) return -errno;
    return lock.l_type == F_UNLCK ? 0 : (uint64_t)lock.l_start == byte ? 1 : 2;
}

#endif
