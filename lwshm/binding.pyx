"""Stands in binding.py's place in the compiled build."""

cdef extern from "binding.h":
    int lwshm_quicken(object kind) except -1


def quicken(type kind):
    lwshm_quicken(kind)
