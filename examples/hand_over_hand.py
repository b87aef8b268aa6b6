"""Walkers cross a row of locked cells in both directions, and never deadlock.

The rule is that a process may block only on a cell to the right of those it holds. To step left, it
requests the cell, which takes a place in the queue without blocking. If the cell is busy, it lets
go of its own while it waits. Unlike a loop of try-locks, it cannot be starved.
"""

import multiprocessing

import lwshm

CELLS, TRIPS, COINS = 8, 50, 1000


def step_right(locks, here):
    locks[here + 1].acquire()
    return here + 1


def step_left(locks, here):
    request = locks[here - 1].request()
    if not request.poll():
        locks[here].release()
        request.wait()
        locks[here].acquire()  # now in the right order; whatever was read there may be stale
    return here - 1


def carry(segment, start, end, step):
    """Move coins from one end to the other, a cell at a time with both cells locked."""
    locks = segment.mutexes("locks", CELLS)
    coins = segment.buffer("coins", CELLS * 8).cast("q")
    for _ in range(TRIPS):
        here = start
        locks[here].acquire()
        while here != end:
            there = step(locks, here)
            coins[here] -= 1
            coins[there] += 1
            locks[here].release()
            here = there
        locks[here].release()


def main():
    routes = [(0, CELLS - 1, step_right), (CELLS - 1, 0, step_left)] * 2
    with lwshm.Segment() as segment:
        coins = segment.buffer("coins", CELLS * 8).cast("q")
        for cell in range(CELLS):
            coins[cell] = COINS
        walkers = [multiprocessing.Process(target=carry, args=(segment, *way)) for way in routes]
        for walker in walkers:
            walker.start()
        for walker in walkers:
            walker.join()
    assert [walker.exitcode for walker in walkers] == [0] * len(routes)
    assert list(coins) == [COINS] * CELLS
    print(f"{len(routes)} walkers crossed {TRIPS} times each, and no coin was lost")


if __name__ == "__main__":
    main()
