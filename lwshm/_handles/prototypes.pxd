cdef Py_ssize_t MOST_NAMES, MOST_RECIPES
cdef object REPAIR

@cython.final
cdef class Recipe:
    cdef object method
    cdef tuple names, values
    cdef dict by_name
    cdef Handle anywhere
    cdef int64_t width

    @cython.locals(position=Py_ssize_t)
    cdef bint matches(self, dict given) except -1

cdef bint is_repair(object value) except -1

cdef class Prototypes:
    cdef Scope scope
    cdef dict recipes
    cdef Recipe latest

    @cython.final
    @cython.locals(recipe=Recipe)
    cdef Recipe find(self, object method, dict given)
    @cython.locals(recipe=Recipe)
    cdef Recipe recipe_for(self, object method, dict given)

@cython.final
cdef class NamedPrototypes(Prototypes):
    cdef Py_ssize_t count

    @cython.locals(recipe=Recipe, prototype=Handle)
    cdef copy(self, object maker, object method, object name, dict given)
    @cython.locals(recipe=Recipe)
    cdef keep(self, object method, object name, dict given, Handle made)

@cython.final
cdef class PlacedPrototypes(Prototypes):
    cdef int64_t address, size, stride, item_size
    cdef bint is_suspect

    @cython.locals(recipe=Recipe, offset=int64_t, address=int64_t, width=int64_t)
    cdef copy(self, object maker, object method, object where, dict given)
    @cython.locals(capacity=uint64_t, position=int64_t, value=uint64_t)
    cdef bint has_plain_words(self, Handle prototype, int64_t address, int64_t width) except -1
    @cython.locals(recipe=Recipe)
    cdef keep(self, object method, dict given, Handle made)
