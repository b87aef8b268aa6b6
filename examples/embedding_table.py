"""Workers update rows of a shared table from a Numba kernel. One is killed, and no row is torn."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numba
import numpy

import lwshm

ROWS, WIDTH, BATCH, BATCHES = 1000, 64, 512, 50


@numba.njit(nogil=True)
def update(table, batch, step, rows):
    for k, i in enumerate(batch):
        rows.begin(i)
        for column in range(table.shape[1]):
            table[i, column] += step[k, column]
        rows.commit()


def batches_of(seed):
    return numpy.random.default_rng(seed).integers(ROWS, size=(BATCHES, BATCH))


def train(segment, path, seed):
    table = numpy.lib.format.open_memmap(path, "r+")
    rows, step = segment.records(table), numpy.ones((BATCH, WIDTH), "f4")
    for batch in batches_of(seed):
        update(table, batch, step, rows)


def train_for_ever(segment, path):
    while True:
        train(segment, path, seed=0)


def main():
    with lwshm.Segment() as segment, tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "embeddings.npy")
        table = numpy.lib.format.open_memmap(path, "w+", "f4", (ROWS, WIDTH))

        victim = multiprocessing.Process(target=train_for_ever, args=(segment, path))
        victim.start()
        while victim.is_alive() and not table.any():
            time.sleep(0.01)
        victim.kill()
        victim.join()
        with segment.records(table).read(range(ROWS)):
            assert table.any() and (table == table[:, :1]).all(), "a row is torn"
            expected = table[:, 0].copy()

        workers = [multiprocessing.Process(target=train, args=(segment, path, n)) for n in (1, 2)]
        for worker in workers:
            worker.start()
        for seed, worker in enumerate(workers, 1):
            worker.join()
            expected += numpy.bincount(batches_of(seed).ravel(), minlength=ROWS)
        assert (table == expected[:, None]).all(), "an update was lost"
        print(f"{expected.sum():,.0f} updates of a row, and each is whole")


if __name__ == "__main__":
    main()
