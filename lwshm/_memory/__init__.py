"""The segment as a file and as memory: its format, its creation, and its growing heap.

It may use `_system`.
"""
