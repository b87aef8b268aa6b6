/* A compiled class does not check its fields, so an instance that lwshm has not filled in would
 * crash at its first use. Python code gets no way to make one: see `seal` in machine.py. */
#ifndef LWSHM_SEALING_H
#define LWSHM_SEALING_H

#include <Python.h>

typedef struct {
    PyTypeObject *kind;
    newfunc make; /* what its `tp_new` was */
    PyObject *refusal;
} LwshmSeal;

/* A hash table by the class's address, so that `blank` is quick. Written only during imports. */
#define LWSHM_SEALS 128
static LwshmSeal lwshm_seals[LWSHM_SEALS];
static size_t lwshm_sealed;
static PyObject *lwshm_no_arguments;

/* The class's own entry, or the empty one that it would get. */
static inline LwshmSeal *lwshm_entry_for(PyTypeObject *kind) {
    size_t position = (uintptr_t)kind / sizeof(PyTypeObject) % LWSHM_SEALS;
    while (lwshm_seals[position].kind != kind && lwshm_seals[position].kind != NULL)
        position = (position + 1) % LWSHM_SEALS;
    return &lwshm_seals[position];
}

/* A class that is written in Python has its compiled base's. */
static inline LwshmSeal *lwshm_seal_of(PyTypeObject *kind) {
    for (PyTypeObject *base = kind; base != NULL; base = base->tp_base) {
        LwshmSeal *seal = lwshm_entry_for(base);
        if (seal->kind != NULL) return seal;
    }
    PyErr_Format(PyExc_TypeError, "%s is not a sealed class", kind->tp_name);
    return NULL;
}

static PyObject *lwshm_refuse_new(PyTypeObject *kind, PyObject *args, PyObject *names) {
    LwshmSeal *seal = lwshm_seal_of(kind);
    if (seal != NULL) PyErr_SetObject(PyExc_TypeError, seal->refusal);
    return NULL;
}

static PyObject *lwshm_refuse_init(PyObject *self, PyObject *args, PyObject *names) {
    return lwshm_refuse_new(Py_TYPE(self), args, names);
}

static PyMethodDef lwshm_init = {"__init__", (PyCFunction)(void (*)(void))lwshm_refuse_init,
                                 METH_VARARGS | METH_KEYWORDS, NULL};

/* Each compiled class has a `tp_new` of its own, and all exist before any module's code runs. */
static int lwshm_seal_family(PyTypeObject *kind, PyObject *refusal) {
    if (kind->tp_new == lwshm_refuse_new) return 0;
    if (++lwshm_sealed == LWSHM_SEALS) {
        PyErr_SetString(PyExc_SystemError, "too many sealed classes; raise LWSHM_SEALS");
        return -1;
    }
    *lwshm_entry_for(kind) = (LwshmSeal){(PyTypeObject *)Py_NewRef((PyObject *)kind), kind->tp_new,
                                         Py_NewRef(refusal)};
    kind->tp_new = lwshm_refuse_new;
    kind->tp_vectorcall = NULL; /* Cython's would go round `tp_new` */
    PyType_Modified(kind);
    PyObject *heirs = PyObject_CallMethod((PyObject *)kind, "__subclasses__", NULL);
    int status = heirs ? 0 : -1;
    for (Py_ssize_t position = 0; !status && position < PyList_GET_SIZE(heirs); position++)
        status = lwshm_seal_family((PyTypeObject *)PyList_GET_ITEM(heirs, position), refusal);
    Py_XDECREF(heirs);
    return status;
}

static int lwshm_seal(PyObject *kind, PyObject *refusal) {
    if (lwshm_no_arguments == NULL && (lwshm_no_arguments = PyTuple_New(0)) == NULL) return -1;
    PyObject *init = PyDescr_NewMethod((PyTypeObject *)kind, &lwshm_init);
    if (init == NULL) return -1;
    int status = PyDict_SetItemString(((PyTypeObject *)kind)->tp_dict, "__init__", init);
    Py_DECREF(init);
    return status ? -1 : lwshm_seal_family((PyTypeObject *)kind, refusal);
}

static inline PyObject *lwshm_blank(PyObject *kind) {
    LwshmSeal *seal = lwshm_seal_of((PyTypeObject *)kind);
    return seal ? seal->make((PyTypeObject *)kind, lwshm_no_arguments, NULL) : NULL;
}

#endif
