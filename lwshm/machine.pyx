"""Stands in machine.py's place in the compiled build, whose modules inline machine.h instead."""

process = lwshm_watch_forks()

# For modules that are not compiled. The plain names are those of the C.
globals().update(NATIVE=True, generation=lambda: generation(), forks=lambda: forks())
