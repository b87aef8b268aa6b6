/* The `__enter__` and `__exit__` of the compiled classes, which need help of two kinds.
 *
 * Before CPython 3.14, a `with` statement binds both, and making and freeing those two objects
 * costs more than taking and releasing a lock. So these are recycled.
 *
 * CPython 3.14 runs signal handlers after `__enter__` has returned, but before the block has begun.
 * If one raises, the statement drops its `__exit__` without calling it. So there, a bound `__exit__`
 * that is dropped in that state calls itself. CPython 3.15 needs neither. */
#ifndef LWSHM_BOUND_METHODS_H
#define LWSHM_BOUND_METHODS_H

#include <Python.h>
#include <stddef.h>

#include "machine.h"

typedef PyObject *(*LwshmFastCall)(PyObject *, PyObject *const *, Py_ssize_t, PyObject *);

#define LWSHM_GUARDS_ENTRY (PY_MINOR_VERSION == 14)

/* With no instance it is the descriptor in the class, and with one it is bound. */
typedef struct {
    PyObject_HEAD
    vectorcallfunc call;
    PyMethodDescrObject *original; /* never freed, like its class */
    PyObject *instance; /* or in the descriptor, the subclass that it last bound */
#if LWSHM_GUARDS_ENTRY
    LwshmStatement outer; /* the thread's, when this was bound */
    int was_called;
#endif
} LwshmMethod;

static PyTypeObject LwshmBoundType;

#ifdef Py_GIL_DISABLED
/* Each thread has one. Gives that, if it is there, and keeps this in its place. */
static inline LwshmMethod *lwshm_swap_spare(LwshmMethod *method) {
    struct LwshmThread *own = lwshm_thread;
    if (own == &lwshm_no_thread) return method;
    LwshmMethod *spare = own->spare_method;
    own->spare_method = method;
    return spare;
}
#else
static LwshmMethod *lwshm_spares[16]; /* each `with` that is open at once keeps one */
static size_t lwshm_spare_count;

/* Given NULL, gives a spare if there is one. Given a method, gives it back if there is no room. */
static inline LwshmMethod *lwshm_swap_spare(LwshmMethod *method) {
    if (method == NULL) return lwshm_spare_count ? lwshm_spares[--lwshm_spare_count] : NULL;
    if (lwshm_spare_count == Py_ARRAY_LENGTH(lwshm_spares)) return method;
    lwshm_spares[lwshm_spare_count++] = method;
    return NULL;
}
#endif

/* As `PyObject_TypeCheck`, but as a rule with no call. */
static inline int lwshm_applies(PyObject *descriptor, PyObject *instance) {
    LwshmMethod *method = (LwshmMethod *)descriptor;
    if ((PyObject *)Py_TYPE(instance) == method->instance) return 1;
    if (!PyObject_TypeCheck(instance, PyDescr_TYPE(method->original))) return 0;
#ifdef Py_GIL_DISABLED /* threads race here, so only a class that is never freed will do */
    if (!PyType_HasFeature(Py_TYPE(instance), Py_TPFLAGS_HEAPTYPE))
        __atomic_store_n(&method->instance, (PyObject *)Py_TYPE(instance), __ATOMIC_RELAXED);
#else
    Py_XSETREF(method->instance, Py_NewRef((PyObject *)Py_TYPE(instance)));
#endif
    return 1;
}

static inline LwshmFastCall lwshm_function_of(PyObject *method) {
    return (LwshmFastCall)(void (*)(void))((LwshmMethod *)method)->original->d_method->ml_meth;
}

static PyObject *lwshm_call(PyObject *self, PyObject *const *args, size_t count, PyObject *names) {
    LwshmMethod *method = (LwshmMethod *)self;
#if LWSHM_GUARDS_ENTRY
    method->was_called = 1;
#endif
    return lwshm_function_of(self)(method->instance, args, PyVectorcall_NARGS(count), names);
}

static PyObject *lwshm_bind(PyObject *self, PyObject *instance, PyObject *kind) {
    PyMethodDescrObject *original = ((LwshmMethod *)self)->original;
    LwshmMethod *bound;
    if (instance == NULL) return Py_NewRef((PyObject *)original);
    if (!lwshm_applies(self, instance)) /* then this raises */
        return Py_TYPE(original)->tp_descr_get((PyObject *)original, instance, kind);
    if ((bound = lwshm_swap_spare(NULL)) != NULL) {
#if PY_MINOR_VERSION < 13 && !defined(Py_REF_DEBUG) && !defined(Py_TRACE_REFS)
        Py_SET_REFCNT(bound, 1); /* a spare needs no more, and this takes no call */
#else
        PyObject_Init((PyObject *)bound, &LwshmBoundType);
#endif
    } else if ((bound = PyObject_GC_New(LwshmMethod, &LwshmBoundType)) == NULL) {
        return NULL;
    }
    bound->call = lwshm_call;
    bound->original = original;
    bound->instance = Py_NewRef(instance);
#if LWSHM_GUARDS_ENTRY
    struct LwshmThread *own = lwshm_own();
    bound->was_called = 0;
    if (own != NULL) {
        bound->outer = own->statement;
        own->statement = (LwshmStatement){bound, instance, 0};
    }
#endif
    PyObject_GC_Track(bound);
    return (PyObject *)bound;
}

static inline int lwshm_entered(PyObject *instance) {
#if LWSHM_GUARDS_ENTRY
    LwshmStatement *statement = &lwshm_thread->statement;
    if (statement->instance == instance) statement->has_entered = 1;
#endif
    return 1;
}

#if LWSHM_GUARDS_ENTRY
__attribute__((cold, noinline)) static void lwshm_end_skipped_block(LwshmMethod *exit) {
    PyObject *error = PyErr_GetRaisedException();
    PyObject *args[] = {(PyObject *)Py_TYPE(error), error, Py_None};
    PyObject *result = lwshm_function_of((PyObject *)exit)(exit->instance, args, 3, NULL);
    if (result == NULL) PyErr_WriteUnraisable(exit->instance);
    Py_XDECREF(result);
    PyErr_SetRaisedException(error);
}
#endif

__attribute__((flatten)) static void lwshm_unbind(PyObject *self) {
    LwshmMethod *bound = (LwshmMethod *)self;
    PyObject *instance = bound->instance;
    PyObject_GC_UnTrack(self);
#if LWSHM_GUARDS_ENTRY
    LwshmStatement *statement = &lwshm_thread->statement;
    if (statement->exit == self && statement->instance == instance) {
        int is_skipped = statement->has_entered && !bound->was_called && PyErr_Occurred();
        *statement = bound->outer;
        if (is_skipped) lwshm_end_skipped_block(bound);
    }
#endif
    if ((bound = lwshm_swap_spare(bound)) != NULL) PyObject_GC_Del(bound);
    Py_DECREF(instance);
}

static int lwshm_traverse(PyObject *self, visitproc visit, void *arg) {
    Py_VISIT(((LwshmMethod *)self)->instance);
    return 0;
}

/* Every attribute is the ordinary bound method's. */
static PyObject *lwshm_attribute(PyObject *self, PyObject *name) {
    PyObject *original = (PyObject *)((LwshmMethod *)self)->original;
    PyObject *instance = ((LwshmMethod *)self)->instance;
    PyObject *ordinary = Py_TYPE(original)->tp_descr_get(original, instance, NULL);
    PyObject *value = ordinary ? PyObject_GetAttr(ordinary, name) : NULL;
    Py_XDECREF(ordinary);
    return value;
}

static PyTypeObject LwshmBoundType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "lwshm.bound_method",
    .tp_basicsize = sizeof(LwshmMethod),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC | Py_TPFLAGS_HAVE_VECTORCALL,
    .tp_vectorcall_offset = offsetof(LwshmMethod, call),
    .tp_call = PyVectorcall_Call,
    .tp_dealloc = lwshm_unbind,
    .tp_traverse = lwshm_traverse,
    .tp_getattro = lwshm_attribute,
};

static PyTypeObject LwshmDescriptorType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "lwshm.method",
    .tp_basicsize = sizeof(LwshmMethod),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_descr_get = lwshm_bind,
};

static int lwshm_replace_method(PyObject *kind, const char *name) {
    /* Static, and so immortal where objects can be: each `with` would count a reference to one. */
    static LwshmMethod descriptors[32], model = {PyObject_HEAD_INIT(&LwshmDescriptorType)};
    static size_t count;
    PyObject *members = ((PyTypeObject *)kind)->tp_dict;
    PyMethodDescrObject *original = (void *)PyDict_GetItemString(members, name);
    if (original == NULL || !Py_IS_TYPE(original, &PyMethodDescr_Type) ||
        original->d_method->ml_flags != (METH_FASTCALL | METH_KEYWORDS) ||
        count == Py_ARRAY_LENGTH(descriptors)) {
        PyErr_Format(PyExc_SystemError, "lwshm cannot replace %s in %R", name, kind);
        return -1;
    }
    LwshmMethod *descriptor = &descriptors[count++];
    *descriptor = model;
    descriptor->original = (PyMethodDescrObject *)Py_NewRef((PyObject *)original);
    int status = PyDict_SetItemString(members, name, (PyObject *)descriptor);
    PyType_Modified((PyTypeObject *)kind);
    return status;
}

static int lwshm_quicken(PyObject *kind) {
    if (PY_MINOR_VERSION > 14) return 0;
    if (PyType_Ready(&LwshmBoundType) || PyType_Ready(&LwshmDescriptorType)) return -1;
    if (!LWSHM_GUARDS_ENTRY && lwshm_replace_method(kind, "__enter__")) return -1;
    return lwshm_replace_method(kind, "__exit__");
}

/* The interpreter calls a C method directly only on an instance of the very class that has it. */
__attribute__((unused)) static int lwshm_own_methods(PyObject *kind) {
    static const char *names[] = {"acquire", "release", "__enter__", "__exit__"};
    size_t count = PY_MINOR_VERSION > 14 ? 4 : LWSHM_GUARDS_ENTRY ? 3 : 2;
    for (size_t position = 0; position < count; position++) {
        PyObject *method = PyObject_GetAttrString(kind, names[position]);
        if (method != NULL && Py_IS_TYPE(method, &PyMethodDescr_Type)) {
            PyMethodDef *definition = ((PyMethodDescrObject *)method)->d_method;
            Py_SETREF(method, PyDescr_NewMethod((PyTypeObject *)kind, definition));
        }
        if (method == NULL) return -1;
        int status = PyDict_SetItemString(((PyTypeObject *)kind)->tp_dict, names[position], method);
        Py_DECREF(method);
        PyType_Modified((PyTypeObject *)kind);
        if (status) return -1;
    }
    return 0;
}

#endif
