cdef Py_ssize_t OWN_PROTOTYPES

cdef class Prototypes:
    cdef Scope scope
    cdef dict signatures
    cdef Signature latest

    @cython.final
    @cython.locals(signature=Signature)
    cdef Signature find(self, object method, dict given)
    @cython.locals(signature=Signature)
    cdef Signature signature_for(self, object method, dict given)

@cython.final
cdef class NamedPrototypes(Prototypes):
    cdef Arena arena
    cdef Py_ssize_t own_count

    @cython.locals(signature=Signature, prototype=Handle, offset=int64_t, start=int64_t)
    cdef copy(self, object maker, object method, object name, dict given)
    @cython.locals(arena=Arena)
    cdef bint reaches_all(self, Handle prototype) except -1
    @cython.locals(signature=Signature)
    cdef keep(self, object method, object name, dict given, Handle made)

@cython.final
cdef class PlacedPrototypes(Prototypes):
    cdef int64_t address, size, stride, item_size
    cdef bint is_suspect

    @cython.locals(signature=Signature, prototype=Handle, offset=int64_t, address=int64_t, width=int64_t)
    cdef copy(self, object maker, object method, object where, dict given)
    @cython.locals(capacity=uint64_t, position=int64_t, value=uint64_t)
    cdef bint has_plain_words(self, Handle prototype, int64_t address, int64_t width) except -1
    @cython.locals(signature=Signature)
    cdef keep(self, object method, dict given, Handle made)
