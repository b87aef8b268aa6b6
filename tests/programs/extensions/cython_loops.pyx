# cython: language_level=3, boundscheck=False, wraparound=False, freethreading_compatible=True
# distutils: extra_compile_args = -O0 -fopenmp
# distutils: extra_link_args = -fopenmp
"""Loops as a user would write them in Cython. Each adds one to every cell of some rows."""

cimport lwshm
from cython.parallel cimport prange
from libc.stdint cimport int64_t


cdef int add_one(int64_t[:, ::1] table, int64_t row) except -1 nogil:
    cdef Py_ssize_t column
    for column in range(table.shape[1]):
        table[row, column] += 1
    return 0


def locked(int64_t[:, ::1] table, int64_t[::1] batch, locks, int threads=1):
    cdef lwshm.Array rows
    cdef Py_ssize_t k
    lwshm.open(&rows, locks)
    try:
        for k in prange(batch.shape[0], nogil=True, num_threads=threads):
            lwshm.acquire(&rows, batch[k], lwshm.WRITE, lwshm.FOREVER)
            add_one(table, batch[k])
            lwshm.release(&rows, batch[k])
    finally:
        lwshm.close(&rows)


def transfers(int64_t[:, ::1] table, int64_t[:, ::1] groups, records):
    """A transaction for each group of rows."""
    cdef lwshm.Array rows
    cdef Py_ssize_t k, j
    lwshm.open(&rows, records)
    try:
        with nogil:
            for k in range(groups.shape[0]):
                for j in range(groups.shape[1]):
                    lwshm.begin(&rows, groups[k, j], lwshm.FOREVER)
                    add_one(table, groups[k, j])
                lwshm.commit(&rows)
    finally:
        lwshm.close(&rows)


cdef class Kept:
    """An array that stays open while Python code runs."""

    cdef lwshm.Array array

    def __init__(self, locks):
        lwshm.open(&self.array, locks)

    def __len__(self):
        return self.array.count

    def acquire(self, index, timeout=-1, write=True):
        return bool(lwshm.acquire(&self.array, index, write, timeout))

    def release(self, index):
        lwshm.release(&self.array, index)

    def begin(self, index, timeout=-1):
        lwshm.begin(&self.array, index, timeout)

    def commit(self):
        lwshm.commit(&self.array)

    def rollback(self):
        lwshm.rollback(&self.array)

    def release_all(self):
        lwshm.release_all(&self.array)

    def count_until_closed(self, int64_t[:, ::1] counts, bint is_records):
        """Holds all the rows for each count, with no GIL."""
        cdef Py_ssize_t row
        with nogil:
            while True:
                for row in range(counts.shape[0]):
                    if is_records:
                        lwshm.begin(&self.array, row, lwshm.FOREVER)
                    else:
                        lwshm.acquire(&self.array, row, lwshm.WRITE, lwshm.FOREVER)
                counts[0, 0] += 1
                if is_records:
                    lwshm.commit(&self.array)
                else:
                    for row in range(counts.shape[0]):
                        lwshm.release(&self.array, row)

    def close(self):
        lwshm.close(&self.array)


# ---- The loop of tests/storm/kernel_loops.py, which explains the arguments

cdef enum:
    WRITERS = 8, BALANCE = 8, STAMPS = 9
    TORN = 1, MISCOUNTED = 2


cdef int fault_in(int64_t[::1] row, int64_t entry, int writer) noexcept nogil:
    cdef int64_t total = 0
    cdef Py_ssize_t column
    for column in range(WRITERS):
        total += row[column]
    for column in range(STAMPS, row.shape[0]):
        if row[column] != total:
            return TORN
    return 0 if entry >> 1 <= row[writer] <= (entry + 1) >> 1 else MISCOUNTED


def storm(locks, bint is_locked, int64_t[:, ::1] table, int64_t[:, ::1] book, int64_t[::1] faults,
          int64_t[:, ::1] steps, int writer, bint is_records, bint can_read):
    cdef lwshm.Array rows
    cdef Py_ssize_t k, row, column, first, end
    cdef int keeps, fault, mode
    lwshm.open(&rows, locks)
    try:
        with nogil:
            for k in range(steps.shape[0]):
                first, end, keeps = steps[k, 0], steps[k, 1], steps[k, 2]
                mode = lwshm.READ if can_read and not keeps else lwshm.WRITE
                for row in range(first, end):
                    if is_locked and is_records:
                        lwshm.begin(&rows, row, lwshm.FOREVER)
                    elif is_locked:
                        lwshm.acquire(&rows, row, mode, lwshm.FOREVER)
                    fault = fault_in(table[row], book[writer, row], writer)
                    if fault:
                        faults[writer] = fault
                    book[writer, row] = 2 * table[row, writer] + keeps
                    if keeps or is_records and is_locked:
                        table[row, writer] += 1
                        table[row, BALANCE] += first + 1 - end if row == first else 1
                        for column in range(STAMPS, table.shape[1]):
                            table[row, column] += 1
                if is_locked and is_records and keeps:
                    lwshm.commit(&rows)
                elif is_locked and is_records:
                    lwshm.rollback(&rows)
                for row in range(first, end):
                    if is_locked and not is_records:
                        lwshm.release(&rows, row)
                    book[writer, row] += keeps
    finally:
        lwshm.close(&rows)
