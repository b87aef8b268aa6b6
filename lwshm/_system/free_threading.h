/* The part of machine.h that stands in for the GIL on a free-threaded interpreter.
 *
 * Every call from Python into the compiled code is a critical section on one mutex: the build puts
 * LWSHM_ONE_AT_A_TIME at the top of each. As with the GIL, a thread that blocks or sleeps lets go
 * of the mutex meanwhile. Unlike the GIL, it is never taken from a thread that keeps running, so
 * the user's own code is called through `lwshm_call_user`. */
#if defined(Py_GIL_DISABLED) && PY_VERSION_HEX >= 0x030E0000

#define LWSHM_NEEDS_GIL 0

static PyMutex lwshm_mutex;

/* The thread's sections stay suspended from here until `PyCriticalSection_End` of this one: a
 * thread that attaches again resumes only its innermost. */
static inline void lwshm_suspend_sections(PyCriticalSection *section, PyMutex *private_mutex) {
    PyCriticalSection_BeginMutex(section, private_mutex);
    PyEval_RestoreThread(PyEval_SaveThread());
}

enum { LWSHM_INHERITED, LWSHM_RESETTING, LWSHM_OURS };

/* The mutex may be with a thread that will never run again: one that a forked child lacks, or a
 * daemon thread that it was handed to as the interpreter began to finalize. */
__attribute__((cold, noinline)) static void lwshm_reset_mutex(void) {
    uint64_t state = (uint64_t)&lwshm_process->mutex_state;
    PyCriticalSection section;
    PyMutex private_mutex = {0};
    lwshm_suspend_sections(&section, &private_mutex); /* so that it is not with this one */
    if (Py_IsFinalizing() || lwshm_cas64(state, LWSHM_INHERITED, LWSHM_RESETTING)) {
        lwshm_mutex = (PyMutex){0};
        lwshm_store64(state, LWSHM_OURS);
    }
    while (lwshm_load64(state) != LWSHM_OURS) sched_yield();
    PyCriticalSection_End(&section);
}

static inline void lwshm_check_mutex(void) {
    int is_ours = lwshm_load64((uint64_t)&lwshm_process->mutex_state) == LWSHM_OURS;
    if (!is_ours || (lwshm_load8((uint64_t)&lwshm_mutex) && Py_IsFinalizing())) lwshm_reset_mutex();
}

#define LWSHM_ONE_AT_A_TIME                                                                       \
    __attribute__((cleanup(PyCriticalSection_End))) PyCriticalSection lwshm_section;              \
    lwshm_check_mutex();                                                                          \
    PyCriticalSection_BeginMutex(&lwshm_section, &lwshm_mutex);

static inline PyObject *lwshm_call_user(PyObject *function, PyObject *arguments) {
    PyCriticalSection section;
    PyMutex private_mutex = {0};
    lwshm_suspend_sections(&section, &private_mutex);
    PyObject *result = PyObject_Call(function, arguments, NULL);
    lwshm_check_mutex();
    PyCriticalSection_End(&section);
    return result;
}

/* An object that this thread made and another has dropped is finalized only when this one next
 * runs bytecode. It may be the very hold that this thread is waiting for, so the wait runs some. */
static inline int lwshm_check_signals(void) {
    static PyObject *nothing;
    if (nothing == NULL) {
        PyObject *names = Py_BuildValue("{ssss}", "__name__", "lwshm", "__package__", "lwshm");
        PyObject *code = names ? Py_CompileString("lambda: None", "<lwshm>", Py_eval_input) : NULL;
        nothing = code ? PyEval_EvalCode(code, names, names) : NULL;
        Py_XDECREF(code);
        Py_XDECREF(names);
        if (nothing == NULL) return -1;
    }
    PyObject *result = lwshm_call_user(nothing, Py_GetConstantBorrowed(Py_CONSTANT_EMPTY_TUPLE));
    Py_XDECREF(result);
    return result ? 0 : -1;
}

#else

#define LWSHM_NEEDS_GIL 1
#define LWSHM_ONE_AT_A_TIME
#define lwshm_call_user(function, arguments) PyObject_Call(function, arguments, NULL)
#define lwshm_check_signals PyErr_CheckSignals

#endif
