/* The table of include/lwshm.h. Each function tries a fast path of _kernels/, which needs no GIL,
 * and otherwise takes the GIL and calls _kernels/openings.py. No lock logic belongs here. */
#ifndef LWSHM_KERNELS_H
#define LWSHM_KERNELS_H

#include <signal.h>

#include "../include/lwshm.h"
#include "machine.h"

/* As in openings.py. */
enum { LWSHM_ACQUIRE, LWSHM_RELEASE, LWSHM_BEGIN, LWSHM_COMMIT, LWSHM_ROLLBACK, LWSHM_RELEASE_ALL };

static struct {
    PyObject *open, *call, *close;
    int (*acquire)(PyObject *lane, int64_t index, int is_write);
    int (*release)(PyObject *lane, int64_t index);
    int (*begin)(PyObject *lane, int64_t index);
    int (*end)(PyObject *lane, int must_undo);
} lwshm_kernels;

static LWSHM_INLINE PyObject *lwshm_thread_lane(uint64_t id) {
    struct LwshmOwnLane *own = &lwshm_thread->lanes[id % LWSHM_SEGMENTS];
    return own->opening == id && own->epoch == lwshm_process->epoch ? own->lane : NULL;
}

/* Call it just after `lwshm_set_thread_holder`, which begins an epoch. */
static inline void lwshm_set_thread_lane(uint64_t id, PyObject *lane) {
    struct LwshmThread *own = lwshm_own();
    if (own == NULL || !lwshm_process->epoch) return;
    own->lanes[id % LWSHM_SEGMENTS] =
        (struct LwshmOwnLane){id, lwshm_process->epoch, lane == Py_None ? NULL : lane};
}

/* An exception that the caller had set is the one to keep. */
__attribute__((cold, noinline)) static int lwshm_call_slowly(uint64_t id, int operation,
                                                             int64_t index, int mode, double timeout) {
    int has_state = PyGILState_GetThisThreadState() != NULL;
    PyGILState_STATE gil = PyGILState_Ensure();
    PyObject *kind, *error, *traceback;
    PyErr_Fetch(&kind, &error, &traceback);
    PyObject *result = PyObject_CallFunction(lwshm_kernels.call, "KiLidi", (unsigned long long)id,
                                             operation, (long long)index, mode, timeout, has_state);
    int outcome = result ? (int)PyLong_AsLong(result) : -1;
    Py_XDECREF(result);
    if (kind != NULL) PyErr_Restore(kind, error, traceback);
    PyGILState_Release(gil);
    return outcome;
}

static LWSHM_INLINE int lwshm_is_timeout(double timeout) {
    return timeout == LWSHM_FOREVER || timeout >= 0;
}

static int lwshm_api_acquire(uint64_t id, int64_t index, int mode, double timeout) {
    PyObject *lane = lwshm_thread_lane(id);
    if (lane && lwshm_is_timeout(timeout) && lwshm_kernels.acquire(lane, index, mode != LWSHM_READ))
        return 1;
    return lwshm_call_slowly(id, LWSHM_ACQUIRE, index, mode, timeout);
}

static int lwshm_api_release(uint64_t id, int64_t index) {
    PyObject *lane = lwshm_thread_lane(id);
    if (lane && lwshm_kernels.release(lane, index)) return 0;
    return lwshm_call_slowly(id, LWSHM_RELEASE, index, 0, 0);
}

static int lwshm_api_begin(uint64_t id, int64_t index, double timeout) {
    PyObject *lane = lwshm_thread_lane(id);
    if (lane && lwshm_is_timeout(timeout) && lwshm_kernels.begin(lane, index)) return 0;
    return lwshm_call_slowly(id, LWSHM_BEGIN, index, LWSHM_WRITE, timeout);
}

static int lwshm_api_commit(uint64_t id) {
    PyObject *lane = lwshm_thread_lane(id);
    return lane && lwshm_kernels.end(lane, 0) ? 0 : lwshm_call_slowly(id, LWSHM_COMMIT, 0, 0, 0);
}

static int lwshm_api_rollback(uint64_t id) {
    PyObject *lane = lwshm_thread_lane(id);
    return lane && lwshm_kernels.end(lane, 1) ? 0 : lwshm_call_slowly(id, LWSHM_ROLLBACK, 0, 0, 0);
}

static int lwshm_api_release_all(uint64_t id) {
    return lwshm_call_slowly(id, LWSHM_RELEASE_ALL, 0, 0, 0);
}

static uint64_t lwshm_api_open(PyObject *object, int64_t *count) {
    unsigned long long id = 0;
    long long length = 0;
    PyObject *result = PyObject_CallOneArg(lwshm_kernels.open, object);
    if (result != NULL && !PyArg_ParseTuple(result, "KL", &id, &length)) id = 0;
    Py_XDECREF(result);
    *count = length;
    return id;
}

/* openings.py is given any exception that is set, and raises whichever is to be reported. */
static int lwshm_api_close(uint64_t id, int keep_holds) {
    PyObject *kind, *error, *traceback;
    PyErr_Fetch(&kind, &error, &traceback);
    PyErr_NormalizeException(&kind, &error, &traceback);
    if (traceback != NULL) PyException_SetTraceback(error, traceback);
    PyObject *result = PyObject_CallFunction(lwshm_kernels.close, "KiO", (unsigned long long)id,
                                             keep_holds, error ? error : Py_None);
    Py_XDECREF(kind);
    Py_XDECREF(error);
    Py_XDECREF(traceback);
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static const lwshm_api lwshm_table = {
    LWSHM_API_VERSION, lwshm_api_open,   lwshm_api_close,    lwshm_api_acquire,    lwshm_api_release,
    lwshm_api_begin,   lwshm_api_commit, lwshm_api_rollback, lwshm_api_release_all,
};

static inline PyObject *lwshm_publish(PyObject *open, PyObject *call, PyObject *close, void *acquire,
                                      void *release, void *begin, void *end) {
    lwshm_kernels = (__typeof__(lwshm_kernels)){
        Py_NewRef(open), Py_NewRef(call), Py_NewRef(close), acquire, release, begin, end};
    PyObject *capsule = PyCapsule_New((void *)&lwshm_table, "lwshm._C_API", NULL);
    return capsule ? Py_BuildValue("NK", capsule, (unsigned long long)&lwshm_table) : NULL;
}
#define lwshm_publish_api(open, call, close, acquire, release, begin, end)                        \
    lwshm_publish(open, call, close, (void *)acquire, (void *)release, (void *)begin, (void *)end)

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
