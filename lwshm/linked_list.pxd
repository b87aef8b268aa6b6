@cython.final
cdef class LinkedList:
    cdef Links _links
    cdef tuple _identity, _head, _tail
    cdef object __weakref__

    cdef bytes _checked(self, object item)
    cdef Node _node(self, tuple spot)
    @cython.locals(node=Node)
    cdef tuple _spot_of(self, object given)
    cdef bytes _popped(self, bytes item)
    cdef object _gone(self)

@cython.final
cdef class Node:
    cdef LinkedList _list
    cdef tuple _spot

@cython.locals(made=LinkedList)
cpdef LinkedList make_list(object location, object sizes, object segment_identity)
@cython.locals(node=Node)
cpdef Node node_at(LinkedList owner, tuple spot)
cdef tuple identity_of(Node node)

@cython.final
cdef class Walk:
    cdef LinkedList owner
    cdef Links links
    cdef bint forward, gives_nodes
    cdef uint64_t began, moves
    cdef tuple spot
    cdef object trail

    @cython.locals(node=uint64_t, serial=uint64_t)
    cpdef object advance(self)
    cdef go_back(self)
    cdef count_move(self, uint64_t serial)
