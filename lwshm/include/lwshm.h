/* lwshm's locks, for C and C++. Compile with `lwshm.get_include()` on the include path, and link
 * with nothing. An extension built with this header works with every later release of lwshm.
 *
 * Open an array or a Records with the GIL. Any thread may then call the rest, with or without it.
 * A call that fails gives -1 and sets a Python exception. If the thread is not one of Python's,
 * `lwshm_close` raises the first such exception too. */
#ifndef LWSHM_H
#define LWSHM_H

#include <Python.h>
#include <stdint.h>

#define LWSHM_API_VERSION 1
#define LWSHM_FOREVER (-1.0) /* as a timeout, which is otherwise in seconds */
#define LWSHM_READ 0
#define LWSHM_WRITE 1

/* Later versions only add members at the end. Use it through the functions below. */
typedef struct {
    int64_t version;
    uint64_t (*open)(PyObject *object, int64_t *count);
    int (*close)(uint64_t id, int keep_holds);
    int (*acquire)(uint64_t id, int64_t index, int mode, double timeout);
    int (*release)(uint64_t id, int64_t index);
    int (*begin)(uint64_t id, int64_t index, double timeout);
    int (*commit)(uint64_t id);
    int (*rollback)(uint64_t id);
    int (*release_all)(uint64_t id);
    int (*notify)(uint64_t id, int event); /* only for lwshm's own code in Numba */
} lwshm_api;

/* An open MutexArray, RWLockArray or Records. It may be copied, and is refused once closed. */
typedef struct {
    const lwshm_api *api;
    uint64_t id;
    int64_t count; /* of its locks or records */
} lwshm_array;

/* Needs the GIL. Until `lwshm_close`, the object's memory cannot be closed. */
static inline int lwshm_open(lwshm_array *array, PyObject *object) {
    array->id = 0;
    array->api = (const lwshm_api *)PyCapsule_Import("lwshm._C_API", 0);
    if (array->api == NULL) return -1;
    if (array->api->version < LWSHM_API_VERSION) {
        PyErr_SetString(PyExc_ImportError, "this extension was built for a later lwshm; upgrade it");
        return -1;
    }
    array->id = array->api->open(object, &array->count);
    return array->id ? 0 : -1;
}

/* Needs the GIL. It does `lwshm_release_all` for every thread. One that is in a call does that itself
 * before the call returns, and a wait then fails, as every later call does. An exception that is
 * already set stays, and the result is then -1. */
static inline int lwshm_close(lwshm_array *array) {
    return array->id ? array->api->close(array->id, 0) : PyErr_Occurred() ? -1 : 0;
}

/* 1 once the calling thread holds the lock, or 0 if the time ran out. */
static inline int lwshm_acquire(const lwshm_array *locks, int64_t index, int mode, double timeout) {
    return locks->api->acquire(locks->id, index, mode, timeout);
}

static inline int lwshm_release(const lwshm_array *locks, int64_t index) {
    return locks->api->release(locks->id, index);
}

/* Begins the calling thread's transaction with this record, or adds the record to it. */
static inline int lwshm_begin(const lwshm_array *records, int64_t index, double timeout) {
    return records->api->begin(records->id, index, timeout);
}

static inline int lwshm_commit(const lwshm_array *records) {
    return records->api->commit(records->id);
}

static inline int lwshm_rollback(const lwshm_array *records) {
    return records->api->rollback(records->id);
}

/* Releases what the calling thread has taken through this array, or rolls its transaction back. */
static inline int lwshm_release_all(const lwshm_array *array) {
    return array->api->release_all(array->id);
}

#endif
