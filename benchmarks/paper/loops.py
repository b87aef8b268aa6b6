"""All that a process does while it is timed. Every entrant of an experiment runs the same loop.

A lock covers `1 << shift` neighbouring buckets.
"""


def move_nodes(keys, nodes, lock, shift):
    for key in keys:
        with lock:
            nodes.move_to_end(key)


def update(keys, table, locks, shift):
    for key in keys:
        with locks[table.bucket_of(key) >> shift]:
            table.update(key)


def read(keys, table, locks, shift):
    for key in keys:
        with locks[table.bucket_of(key) >> shift].reader:
            table.look_up(key)


def write(keys, table, locks, shift):
    for key in keys:
        with locks[table.bucket_of(key) >> shift].writer:
            table.update(key)
