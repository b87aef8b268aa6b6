"""The machine, the kernel and the interpreter: atomics, clocks, mappings, byte locks and forks.

It knows nothing of lwshm's format, and uses only `errors`.
"""
