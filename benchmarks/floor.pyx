# cython: language_level=3, binding=False
"""A compiled lock that does nothing: what the interpreter charges for any lock."""

cimport cython


@cython.final
cdef class Empty:
    def acquire(self, blocking=True, timeout=None):
        return True

    def release(self):
        pass

    def __enter__(self):
        return True

    def __exit__(self, kind, error, traceback, /):
        pass
