"""What the kernels' storm runs, in Numba and in Python. `cython_loops.storm` does the same.

A row has a count for each writer, a balance, and stamps that each equal the sum of the counts. A
writer's entry in the `book` is twice its acknowledged updates of a row, plus one while an update is
in flight. A step is a first row, an end, and whether it keeps what it writes. One that does not is
a read, or a transaction that is rolled back.
"""

import numba
from numba.extending import register_jitable

WRITERS, BALANCE, STAMPS, WIDTH = 8, 8, 9, 64
TORN, MISCOUNTED = 1, 2


@register_jitable
def total_of(table, row):
    total = 0
    for column in range(WRITERS):
        total += table[row, column]
    return total


@register_jitable
def fault_in(table, book, writer, row):
    total, entry = total_of(table, row), book[writer, row]
    for column in range(STAMPS, WIDTH):
        if table[row, column] != total:
            return TORN
    return 0 if entry >> 1 <= table[row, writer] <= (entry + 1) >> 1 else MISCOUNTED


@register_jitable
def visit(table, book, faults, writer, row, keeps):
    """It settles any update that the writer's last life had in flight."""
    fault = fault_in(table, book, writer, row)
    if fault:
        faults[writer] = fault
    book[writer, row] = 2 * table[row, writer] + keeps


@register_jitable
def update(table, writer, row, first, end):
    table[row, writer] += 1
    table[row, BALANCE] += first + 1 - end if row == first else 1
    for column in range(STAMPS, WIDTH):
        table[row, column] += 1


@register_jitable
def take_mutex(rows, row, keeps):
    rows.acquire(row)


@register_jitable
def take_rwlock(rows, row, keeps):
    rows.acquire(row, write=keeps != 0)


def locking(take):
    def loop(rows, is_locked, table, book, faults, steps, writer):
        for k in range(len(steps)):
            first, end, keeps = steps[k, 0], steps[k, 1], steps[k, 2]
            for row in range(first, end):
                if is_locked:
                    take(rows, row, keeps)
                visit(table, book, faults, writer, row, keeps)
                if keeps:
                    update(table, writer, row, first, end)
            for row in range(first, end):
                if is_locked:
                    rows.release(row)
                book[writer, row] += keeps

    return loop


def transacting(rows, is_locked, table, book, faults, steps, writer):
    for k in range(len(steps)):
        first, end, keeps = steps[k, 0], steps[k, 1], steps[k, 2]
        for row in range(first, end):
            if is_locked:
                rows.begin(row)
            visit(table, book, faults, writer, row, keeps)
            if keeps or is_locked:
                update(table, writer, row, first, end)
        if keeps:
            rows.commit()
        else:
            rows.rollback()
        for row in range(first, end):
            book[writer, row] += keeps


LOOPS = {"mutexes": locking(take_mutex), "rwlocks": locking(take_rwlock), "records": transacting}


def compiled(loop):
    """As a `nogil` kernel, and as a parallel one in which two writers share the steps."""
    serial = numba.njit(nogil=True)(loop)

    @numba.njit(parallel=True)
    def parallel(rows, is_locked, table, book, faults, steps, writer):
        for half in numba.prange(2):
            share = steps[len(steps) * numba.int64(half) // 2 :][: len(steps) // 2]
            serial(rows, is_locked, table, book, faults, share, writer + numba.int64(half))

    return serial, parallel
