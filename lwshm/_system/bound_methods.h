/* A `with` statement binds two methods, and making and freeing those two objects costs more than
 * taking and releasing a lock. These are the same bound methods, but recycled. CPython 3.14 binds
 * none, and needs another kind of help. */
#ifndef LWSHM_BOUND_METHODS_H
#define LWSHM_BOUND_METHODS_H

#include <Python.h>
#include <stddef.h>

typedef PyObject *(*LwshmFastCall)(PyObject *, PyObject *const *, Py_ssize_t, PyObject *);

/* With no instance it is the descriptor in the class, and with one it is bound. */
typedef struct {
    PyObject_HEAD
    vectorcallfunc call;
    PyMethodDescrObject *original; /* never freed, like its class */
    PyObject *instance; /* or in the descriptor, the subclass that it last bound */
} LwshmMethod;

static PyTypeObject LwshmBoundType;
/* Under the GIL. Each `with` that is open at once keeps one; the rest come from the allocator. */
static LwshmMethod *lwshm_spare[16];
static size_t lwshm_spares;

static PyObject *lwshm_call(PyObject *self, PyObject *const *args, size_t count, PyObject *names) {
    LwshmMethod *method = (LwshmMethod *)self;
    LwshmFastCall function = (LwshmFastCall)(void (*)(void))method->original->d_method->ml_meth;
    return function(method->instance, args, PyVectorcall_NARGS(count), names);
}

static PyObject *lwshm_bind(PyObject *self, PyObject *instance, PyObject *kind) {
    LwshmMethod *descriptor = (LwshmMethod *)self, *bound;
    PyMethodDescrObject *original = descriptor->original;
    if (instance == NULL) return Py_NewRef((PyObject *)original);
    if ((PyObject *)Py_TYPE(instance) != descriptor->instance) {
        if (!PyObject_TypeCheck(instance, PyDescr_TYPE(original))) /* then this raises */
            return Py_TYPE(original)->tp_descr_get((PyObject *)original, instance, kind);
        Py_XSETREF(descriptor->instance, Py_NewRef((PyObject *)Py_TYPE(instance)));
    }
    if (lwshm_spares) {
        bound = lwshm_spare[--lwshm_spares];
        PyObject_Init((PyObject *)bound, &LwshmBoundType);
    } else if ((bound = PyObject_GC_New(LwshmMethod, &LwshmBoundType)) == NULL) {
        return NULL;
    }
    bound->call = lwshm_call;
    bound->original = original;
    bound->instance = Py_NewRef(instance);
    PyObject_GC_Track(bound);
    return (PyObject *)bound;
}

static void lwshm_unbind(PyObject *self) {
    PyObject *instance = ((LwshmMethod *)self)->instance;
    PyObject_GC_UnTrack(self);
    if (lwshm_spares < Py_ARRAY_LENGTH(lwshm_spare))
        lwshm_spare[lwshm_spares++] = (LwshmMethod *)self;
    else
        PyObject_GC_Del(self);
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

/* A method that is not as expected is left as it is. */
static int lwshm_quicken_method(PyTypeObject *kind, const char *name) {
    PyMethodDescrObject *original = (void *)PyDict_GetItemString(kind->tp_dict, name);
    if (original == NULL || !Py_IS_TYPE(original, &PyMethodDescr_Type)) return 0;
    if (original->d_method->ml_flags != (METH_FASTCALL | METH_KEYWORDS)) return 0;
    LwshmMethod *descriptor = PyObject_New(LwshmMethod, &LwshmDescriptorType);
    if (descriptor == NULL) return -1;
    descriptor->original = (PyMethodDescrObject *)Py_NewRef((PyObject *)original);
    descriptor->instance = NULL;
    int status = PyDict_SetItemString(kind->tp_dict, name, (PyObject *)descriptor);
    Py_DECREF(descriptor);
    PyType_Modified(kind);
    return status;
}

/* CPython 3.14 runs signal handlers after a C `__enter__` has returned, and before the `with` has
 * begun, so a Ctrl-C there leaks the lock. It runs none after a subscript, or after a Python
 * function's return. So there `__enter__` is a Python function, which enters by a subscript. */
static PyObject *lwshm_enter_by_subscript(PyObject *self, PyObject *instance) {
    return PyObject_CallOneArg((PyObject *)((LwshmMethod *)self)->original, instance);
}

static PyTypeObject LwshmEntranceType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "lwshm.entrance",
    .tp_basicsize = sizeof(LwshmMethod),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_as_mapping = &(PyMappingMethods){.mp_subscript = lwshm_enter_by_subscript},
};

static int lwshm_shield_entry(PyTypeObject *kind) {
    PyObject *original = PyDict_GetItemString(kind->tp_dict, "__enter__");
    if (original == NULL) return 0;
    if (PyType_Ready(&LwshmEntranceType)) return -1;
    LwshmMethod *entrance = PyObject_New(LwshmMethod, &LwshmEntranceType);
    if (entrance == NULL) return -1;
    entrance->original = (PyMethodDescrObject *)Py_NewRef(original);
    const char *source = "def __enter__(self, /): return entrance[self]";
    /* Trace functions expect every frame's globals to name a module. */
    PyObject *names = Py_BuildValue("{sNssss}", "entrance", entrance, "__name__", "lwshm",
                                    "__package__", "lwshm");
    PyObject *code = names ? Py_CompileString(source, "<lwshm>", Py_file_input) : NULL;
    PyObject *result = code ? PyEval_EvalCode(code, names, names) : NULL;
    PyObject *function = result ? PyDict_GetItemString(names, "__enter__") : NULL;
    int status = function ? PyDict_SetItemString(kind->tp_dict, "__enter__", function) : -1;
    Py_XDECREF(result);
    Py_XDECREF(code);
    Py_XDECREF(names);
    PyType_Modified(kind);
    return status;
}

static int lwshm_quicken(PyObject *kind) {
    if (PY_MINOR_VERSION == 14) return lwshm_shield_entry((PyTypeObject *)kind);
    if (PY_VERSION_HEX >= 0x030E0000) return 0; /* from 3.14, `with` binds nothing */
    if (PyType_Ready(&LwshmBoundType) || PyType_Ready(&LwshmDescriptorType)) return -1;
    static const char *names[] = {"__enter__", "__exit__", "__aenter__", "__aexit__"};
    for (size_t position = 0; position < Py_ARRAY_LENGTH(names); position++)
        if (lwshm_quicken_method((PyTypeObject *)kind, names[position])) return -1;
    return 0;
}

/* The interpreter calls a C method directly only on an instance of the very class that has it. */
__attribute__((unused)) static int lwshm_own_methods(PyObject *kind) {
    static const char *names[] = {"acquire", "release", "__enter__", "__exit__"};
    size_t count = PY_VERSION_HEX >= 0x030E0000 ? 4 : 2;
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
