cimport cython

from . cimport errand, flag, handle, layout, waiting
from .errand cimport Errand
from .handle cimport Handle, Source

@cython.final
cdef class Event(Handle):
    pass

@cython.locals(event=Event)
cpdef Event event_at(Source source)
cdef change(Event event, bint to)
