# cython: language_level=3, binding=False, auto_pickle=False, cdivision=True
# distutils: extra_compile_args = -g0 -fno-plt
"""The shared list and table that the locks protect, and the keys that processes bring to them.

Neither structure locks anything. Links are indices, so a race spoils the result without a crash.
One that `dawdles` gives up the core in the middle of each operation, to bring any race out.
"""

import mmap

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t, uint32_t, uint64_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec


cdef extern from "<sched.h>":
    int sched_yield()

cdef enum:
    KEYS_PER_LOOK = 64  # at the clock, which costs a tenth of an operation

cdef struct Node:
    uint32_t previous
    uint32_t next

cdef struct Bucket:
    uint32_t lock
    uint32_t first

cdef struct Element:
    uint32_t key
    uint32_t next
    uint32_t value
    uint32_t copy  # differs from `value` only during an update

BUCKET_BYTES = sizeof(Bucket)


cdef void *address_of(memory) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(memory, &view, PyBUF_WRITABLE)
    cdef void *address = view.buf
    PyBuffer_Release(&view)
    return address


cdef inline uint64_t scramble(uint64_t number) noexcept:
    """The finalizer of SplitMix64."""
    number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9ULL
    number = (number ^ number >> 27) * 0x94D049BB133111EBULL
    return number ^ number >> 31


cdef inline int64_t now() noexcept:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec * 1_000_000_000 + time.tv_nsec


@cython.final
cdef class Keys:
    """Uniformly random keys below `size`, until a time on the monotonic clock."""

    cdef uint64_t start, size
    cdef int64_t deadline
    cdef readonly uint64_t drawn

    def __init__(self, uint64_t seed, size, deadline):
        self.start = scramble(seed)
        self.size = size
        self.deadline = deadline

    def __iter__(self):
        return self

    def __next__(self):
        if self.drawn and self.drawn % KEYS_PER_LOOK == 0 and now() >= self.deadline:
            raise StopIteration
        self.drawn += 1
        return (scramble(self.start + self.drawn) >> 32) * self.size >> 32


@cython.final
cdef class List:
    """A circular doubly-linked list. The key of a node is its index, and the head comes last."""

    cdef readonly object memory
    cdef readonly uint32_t size
    cdef uint64_t *moves
    cdef Node *nodes
    cdef bint dawdles

    def __init__(self, size, dawdles=False):
        cdef uint32_t index
        self.size = size
        self.dawdles = dawdles
        self.memory = mmap.mmap(-1, sizeof(uint64_t) + (size + 1) * sizeof(Node))
        self.moves = <uint64_t *>address_of(self.memory)
        self.nodes = <Node *>(self.moves + 1)
        for index in range(self.size + 1):
            self.nodes[index].next = (index + 1) % (self.size + 1)
            self.nodes[self.nodes[index].next].previous = index

    def move_to_end(self, key, /):
        cdef uint32_t index = key, head = self.size
        cdef uint64_t moves = self.moves[0]
        cdef Node *nodes = self.nodes
        if index >= head:
            raise KeyError(key)
        nodes[nodes[index].previous].next = nodes[index].next
        nodes[nodes[index].next].previous = nodes[index].previous
        if self.dawdles:
            sched_yield()
        nodes[index].previous = nodes[head].previous
        nodes[index].next = head
        nodes[nodes[head].previous].next = index
        nodes[head].previous = index
        self.moves[0] = moves + 1

    def updates(self):
        """How many it has had. Raises unless every node is linked in, both ways."""
        cdef uint32_t index = self.size, following, steps
        for steps in range(self.size + 1):
            following = self.nodes[index].next
            if self.nodes[following].previous != index:
                raise AssertionError("the list has a broken link")
            if (following == self.size) != (steps == self.size):
                raise AssertionError("the list has lost nodes")
            index = following
        return self.moves[0]


@cython.final
cdef class Table:
    """A chained hash table of the keys below `size`. A bucket starts with room for a lock."""

    cdef readonly object memory
    cdef readonly uint32_t size, bucket_count
    cdef Bucket *buckets
    cdef Element *elements  # from 1, since 0 ends a chain
    cdef bint dawdles

    def __init__(self, bucket_count, size, dawdles=False):
        cdef uint32_t key
        cdef Bucket *bucket
        self.bucket_count = bucket_count
        self.size = size
        self.dawdles = dawdles
        self.memory = mmap.mmap(-1, bucket_count * sizeof(Bucket) + (size + 1) * sizeof(Element))
        self.buckets = <Bucket *>address_of(self.memory)
        self.elements = <Element *>(self.buckets + self.bucket_count)
        for key in range(self.size):
            bucket = &self.buckets[self.hash(key)]
            self.elements[key + 1] = Element(key, bucket.first, 0, 0)
            bucket.first = key + 1

    cdef inline uint32_t hash(self, uint32_t key) noexcept:
        return (scramble(key) >> 32) * self.bucket_count >> 32

    cdef inline Element *find(self, uint32_t key) except NULL:
        cdef uint32_t index = self.buckets[self.hash(key)].first
        while index:
            if self.elements[index].key == key:
                return &self.elements[index]
            index = self.elements[index].next
        raise KeyError(key)

    def bucket_of(self, key, /):
        return self.hash(key)

    def look_up(self, key, /):
        cdef Element *element = self.find(key)
        if element.value != element.copy:
            raise AssertionError("a reader saw half of an update")

    def update(self, key, /):
        cdef Element *element = self.find(key)
        cdef uint32_t value = element.copy + 1
        element.value = value
        if self.dawdles:
            sched_yield()
        element.copy = value

    def updates(self):
        """How many it has had."""
        cdef uint64_t total = 0
        cdef uint32_t index
        for index in range(1, self.size + 1):
            total += self.elements[index].copy
        return total
