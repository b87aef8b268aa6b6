@cython.final
cdef class Event(Handle):
    pass

@cython.locals(event=Event)
cpdef Event make_event(object location)
cdef change(Event event, bint to)
