"""Locks as the task arguments of real worker pools: `clients.py CLIENT METHOD`."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import lwshm
from lwshm import sync

WORKERS = 2
ROUNDS = 100 if lwshm.compiled else 10


def count(segment, locks, barrier):
    counts = segment.buffer("counts", 8 * len(locks)).cast("q")
    barrier.wait(60)  # so that the tasks overlap
    for index, lock in enumerate(locks):
        for _ in range(ROUNDS):
            with lock:
                before = counts[index]
                os.sched_yield()
                counts[index] = before + 1
    return os.getpid()


def check_counters(run_all):
    """`run_all(f, tasks)` gives the result of `f(*task)` for each task."""
    with lwshm.Segment() as segment:
        locks = [
            segment.mutex("mutex"),
            segment.rwlock("rwlock").writer,
            segment.semaphore("semaphore"),
            segment.mutexes("rows", 8)[5],
            segment.map_file("table.bin", 64).mutex(8),
            sync.Lock(),
            sync.RLock(),
            sync.BoundedSemaphore(),
            sync.Condition(),
        ]
        workers = run_all(count, [(segment, locks, sync.Barrier(WORKERS))] * WORKERS)
        assert len(set(workers) - {os.getpid()}) == WORKERS
        counts = segment.buffer("counts", 8 * len(locks)).cast("q")
        assert list(counts) == [WORKERS * ROUNDS] * len(locks), list(counts)


def pool(method):
    with multiprocessing.get_context(method).Pool(WORKERS) as workers:
        check_counters(workers.starmap)


def executor(method):
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context(method)) as workers:
        check_counters(lambda f, tasks: list(workers.map(f, *zip(*tasks, strict=True))))


def joblib(method):
    from joblib import Parallel, delayed

    backend = method if method == "loky" else multiprocessing.get_context(method)
    parallel = Parallel(WORKERS, backend=backend, batch_size=1)
    check_counters(lambda f, tasks: parallel(delayed(f)(*task) for task in tasks))


class Target:
    """A `numpy.memmap` by its path, since one that is pickled arrives as a private copy."""

    def __init__(self, path, shape):
        self.path, self.shape = os.path.abspath(path), shape

    def open(self, mode="r+"):
        import numpy

        return numpy.memmap(self.path, "i8", mode, shape=self.shape)

    def __setitem__(self, where, values):
        array = self.open()
        whole = array.copy()  # as a chunked format rewrites more than it is given
        whole[where] = values
        os.sched_yield()
        array[:] = whole


def check_store(by_path, **options):
    import dask.array

    source = dask.array.arange(1, 1025, chunks=128, dtype="i8")
    with lwshm.Segment() as segment:
        for lock in segment.mutex("store"), sync.Lock():
            target = Target("stored.bin", source.shape)
            stored = target.open("w+")
            dask.array.store(source, target if by_path else stored, lock=lock, **options)
            assert target.open("r").tolist() == list(range(1, 1025))
            assert not lock.locked()


def dask(method):
    import dask
    import psutil
    from distributed import Client, LocalCluster

    if method == "threads":
        check_store(False, scheduler="threads")
        return
    dask.config.set({"distributed.worker.multiprocessing-method": method})
    cluster = LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health pages, on a free port
        n_workers=WORKERS,
        threads_per_worker=1,
        local_directory=os.getcwd(),
    )
    with cluster, Client(cluster) as client:
        ours = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [socket for process in ours for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}

        def run_all(f, tasks):
            pairs = zip(tasks, client.nthreads(), strict=True)
            return client.gather([client.submit(f, *t, workers=w, pure=False) for t, w in pairs])

        check_counters(run_all)
        check_store(True)


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2])
    print("exact")
