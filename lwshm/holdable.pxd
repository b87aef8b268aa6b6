from . cimport detachment, holding, ownership, steps, waiting
from .handle cimport Handle
from .holding cimport Entry, Holding

cdef class Holdable(Handle):
    pass
