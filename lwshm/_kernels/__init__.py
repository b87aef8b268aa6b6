"""Locks for compiled code: the table of functions in include/lwshm.h, and Numba's use of it.

It may use `the top` and the layers below that.
"""
