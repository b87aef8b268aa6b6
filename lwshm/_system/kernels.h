/* The machine's part in the table of include/lwshm.h: machine.py says what each function does. */
#ifndef LWSHM_KERNELS_H
#define LWSHM_KERNELS_H

#include <signal.h>
#include <sys/syscall.h>

#include "../include/lwshm.h"
#include "machine.h"

static PyObject *lwshm_opener, *lwshm_performer, *lwshm_closer;

static LWSHM_INLINE void *lwshm_lane(uint64_t id) { return lwshm_thread->lanes[id % LWSHM_LANES].lane; }

/* A fence here would cost a third of a lock's time, so a closer makes it: `lwshm_fence_threads`. */
static LWSHM_INLINE int lwshm_begin_call(uint64_t id) {
    __atomic_store_n(&lwshm_thread->call, id, __ATOMIC_RELAXED);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    struct LwshmOwnLane *own = &lwshm_thread->lanes[id % LWSHM_LANES];
    return own->opening == id && own->epoch == lwshm_process->epoch && own->lane != NULL;
}

static LWSHM_INLINE int lwshm_end_call(int outcome) {
    __atomic_store_n(&lwshm_thread->call, 0, __ATOMIC_RELEASE);
    return outcome;
}

static inline uint64_t lwshm_call_of(uint64_t state) {
    return lwshm_load64((uint64_t)&((struct LwshmThread *)state)->call);
}

enum { LWSHM_FENCE = 1 << 3, LWSHM_REGISTER_FOR_FENCE = 1 << 4 }; /* older headers lack them */

static inline int lwshm_membarrier(int command) {
#ifdef SYS_membarrier
    return syscall(SYS_membarrier, command, 0, 0) == 0;
#else
    return 0;
#endif
}

static inline void lwshm_fence_threads(void) {
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    if (lwshm_membarrier(LWSHM_FENCE)) return;
    if (lwshm_membarrier(LWSHM_REGISTER_FOR_FENCE) && lwshm_membarrier(LWSHM_FENCE)) return;
    /* Before Linux 4.14, or under a filter. No core keeps a store to itself for nearly so long. */
    for (int64_t until = lwshm_now() + 1000000; lwshm_now() < until;) lwshm_sleep(1000000);
}

/* Call it just after `lwshm_set_thread_holder`, which begins an epoch. */
static inline void lwshm_set_thread_lane(uint64_t id, PyObject *lane) {
    struct LwshmThread *own = lwshm_own();
    if (own == NULL || !lwshm_process->epoch) return;
    own->lanes[id % LWSHM_LANES] =
        (struct LwshmOwnLane){id, lwshm_process->epoch, lane == Py_None ? NULL : lane};
}

/* Other threads may read it at any time, since it is never freed. */
static inline uint64_t lwshm_thread_state(void) {
    lwshm_own();
    return (uint64_t)lwshm_thread;
}

static inline void lwshm_count_share(uint64_t change) {
    struct LwshmThread *own = lwshm_own();
    if (own != NULL) lwshm_store64((uint64_t)&own->shares, own->shares + change);
}

static inline uint64_t lwshm_shares_of(uint64_t state) {
    return lwshm_load64((uint64_t)&((struct LwshmThread *)state)->shares);
}

enum { LWSHM_END_OF_LOOP = 7 }; /* as in openings.py */

/* A new reference to the exception that is set, which is then no longer set; or NULL. */
static PyObject *lwshm_take_exception(void) {
    PyObject *kind, *error, *traceback;
    PyErr_Fetch(&kind, &error, &traceback);
    PyErr_NormalizeException(&kind, &error, &traceback);
    if (traceback != NULL) PyException_SetTraceback(error, traceback);
    Py_XDECREF(kind);
    Py_XDECREF(traceback);
    return error;
}

__attribute__((cold, noinline)) static int lwshm_call_with_gil(uint64_t id, int operation,
                                                               int64_t index, int mode, double timeout) {
    if (!Py_IsInitialized() && PyGILState_GetThisThreadState() == NULL) return lwshm_end_call(-1);
    struct LwshmThread *own = lwshm_own();
    int has_state = PyGILState_GetThisThreadState() != NULL;
    int is_pythons = has_state && !(own && own->has_borrowed_state);
    PyGILState_STATE gil = PyGILState_Ensure();
    PyObject *earlier = lwshm_take_exception();
    PyObject *result = PyObject_CallFunction(lwshm_performer, "KiLidiO", (unsigned long long)id,
                                             operation, (long long)index, mode, timeout, is_pythons,
                                             earlier ? earlier : Py_None);
    int outcome = lwshm_end_call(result ? (int)PyLong_AsLong(result) : -1);
    if (earlier != NULL && is_pythons && operation != LWSHM_END_OF_LOOP) /* the one to keep */
        PyErr_Restore(Py_NewRef(Py_TYPE(earlier)), Py_NewRef(earlier), PyException_GetTraceback(earlier));
    Py_XDECREF(earlier);
    if (result == NULL && !has_state && own != NULL) {
        /* The exception would go with the state, and Cython crashes if it finds none set. */
        own->has_borrowed_state = 1;
        PyEval_SaveThread();
        return -1;
    }
    Py_XDECREF(result);
    PyGILState_Release(gil);
    return outcome;
}

static uint64_t lwshm_api_open(PyObject *object, int64_t *count) {
    unsigned long long id = 0;
    long long length = 0;
    PyObject *result = PyObject_CallOneArg(lwshm_opener, object);
    if (result != NULL && !PyArg_ParseTuple(result, "KL", &id, &length)) id = 0;
    Py_XDECREF(result);
    *count = length;
    return id;
}

/* openings.py is given any exception that is set, and raises whichever is to be reported. */
static int lwshm_api_close(uint64_t id, int keep_holds) {
    PyObject *error = lwshm_take_exception();
    PyObject *result = PyObject_CallFunction(lwshm_closer, "KiO", (unsigned long long)id,
                                             keep_holds, error ? error : Py_None);
    Py_XDECREF(error);
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static inline PyObject *lwshm_publish_api(PyObject *callbacks, void *acquire, void *release,
                                          void *begin, void *commit, void *rollback,
                                          void *release_all, void *notify) {
    static lwshm_api table;
    if (!PyArg_ParseTuple(Py_NewRef(callbacks), "OOO", &lwshm_opener, &lwshm_performer, &lwshm_closer))
        return NULL;
    table = (lwshm_api){LWSHM_API_VERSION, lwshm_api_open, lwshm_api_close, acquire, release, begin,
                        commit,            rollback,       release_all,     notify};
    PyObject *capsule = PyCapsule_New(&table, "lwshm._C_API", NULL);
    return capsule ? Py_BuildValue("NK", capsule, (unsigned long long)&table) : NULL;
}

/* While a parallel loop runs, the main thread may be in none of lwshm's waits, and runs no handler
 * of Python's. So the loop's other threads learn of a Ctrl-C from this count. */
static uint64_t lwshm_interrupt_count;
static void (*lwshm_pythons_handler)(int);

static void lwshm_on_interrupt(int number) {
    __atomic_fetch_add(&lwshm_interrupt_count, 1, __ATOMIC_SEQ_CST);
    lwshm_pythons_handler(number);
}

static inline uint64_t lwshm_interrupts(void) { return lwshm_load64((uint64_t)&lwshm_interrupt_count); }

/* Only ever in front of one handler, since another might lead back here. */
static inline void lwshm_count_interrupts(void) {
    struct sigaction action;
    if (sigaction(SIGINT, NULL, &action) || action.sa_flags & SA_SIGINFO) return;
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) return;
    if (lwshm_pythons_handler == NULL) lwshm_pythons_handler = action.sa_handler;
    if (action.sa_handler != lwshm_pythons_handler) return;
    action.sa_handler = lwshm_on_interrupt;
    sigaction(SIGINT, &action, NULL);
}

#endif
