/* lwshm from plain C, in a thread that Python knows nothing of. It is also compiled as C++. */
#include <lwshm.h>
#include <pthread.h>

typedef struct {
    lwshm_array locks;
    long long index;
    int outcome;
} Job;

static void *take_and_release(void *argument) {
    Job *job = (Job *)argument;
    job->outcome = lwshm_acquire(&job->locks, job->index, LWSHM_WRITE, 0.05);
    if (job->outcome == 1 && lwshm_release(&job->locks, job->index) < 0) job->outcome = -1;
    return NULL;
}

/* Gives what the acquire did. */
static PyObject *in_thread(PyObject *module, PyObject *args) {
    Job job;
    PyObject *locks;
    pthread_t thread;
    (void)module;
    if (!PyArg_ParseTuple(args, "OL", &locks, &job.index) || lwshm_open(&job.locks, locks) < 0)
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    pthread_create(&thread, NULL, take_and_release, &job);
    pthread_join(thread, NULL);
    Py_END_ALLOW_THREADS
    return lwshm_close(&job.locks) < 0 ? NULL : PyLong_FromLong(job.outcome);
}

static PyMethodDef functions[] = {{"in_thread", in_thread, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "c_threads", NULL, -1, functions, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit_c_threads(void) {
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
