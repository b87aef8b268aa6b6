"""`lwshm show --pid N` with no segment: all that a process holds or awaits, found through /proc."""
