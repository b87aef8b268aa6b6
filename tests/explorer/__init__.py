"""Runs lwshm's real source on a simulated machine, under schedules and faults of its choosing.

source     loads the product, with a bug planted if asked
scheduler  threads, and the choices between their steps
machine    the third body of lwshm/machine.py
world      simulated processes that use locks
referee    what must hold at every step
search     exhaustive and seeded search, and replay
scenarios  who does what; a new one is a few lines
bugs       the faults that prove that the search can fail
"""
