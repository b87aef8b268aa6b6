"""The three experiments: the structure, the locks that compete, and what each process does."""

import functools
import mmap
import multiprocessing
from collections.abc import Callable
from dataclasses import dataclass, field

import loops
from native import pthreads, structures

FORK = multiprocessing.get_context("fork")
NODES = 1024
STRIPES = 1024
BUCKETS = 1 << 20  # the million, as 1,024 stripes of 1,024
ELEMENTS = 2 * BUCKETS
SHIFT = (BUCKETS // STRIPES).bit_length() - 1
PROCESSES = (1, 2, 4, 8, 16, 32)
READERS_AND_WRITERS = 34
WRITERS = (0, 4, 8, 12, 17, 22, 26, 30, 34)

PTHREAD = "pthread mutex"
MULTIPROCESSING = "multiprocessing.Lock"
PER_BUCKET = "lwshm, per bucket"
STRIPED = "lwshm, striped"
STRIPED_PTHREAD = "pthread, striped"
STRIPED_MULTIPROCESSING = "multiprocessing.Lock, striped"


@dataclass(frozen=True)
class Entrant:
    name: str
    locks: object
    size: int  # bytes of shared memory that one lock needs
    count: int = 1
    shift: int = 0
    padding: int = 0  # bytes after each


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    axis: str
    points: tuple[int, ...]
    cast: Callable  # from a point, the loop of each process
    structure: Callable
    miniature: Callable  # a structure in which processes are sure to meet
    entrants: Callable  # from a segment and a structure
    ratios: list[tuple[str, str]]  # whose speed to give as a multiple of whose
    targets: dict[tuple[str, str], float] = field(default_factory=dict)


def one_lock(segment, nodes):
    kinds = {
        "fair": {},
        "unfair FIFO": {"handoff": False},
        "unfair LIFO": {"handoff": False, "policy": "lifo"},
    }
    entrants = []
    # With its default patience, a newcomer seldom queues. The paper's all queue at once.
    for suffix, patience in ("", {}), (", patience=0", {"patience": 0}):
        for kind, options in kinds.items():
            mutex = segment.mutex(kind + suffix, **options, **patience)
            entrants.append(Entrant(f"lwshm {kind}{suffix}", mutex, mutex.nbytes))
    (mutex,) = pthreads.locks(pthreads.Mutex, 1)
    return [
        *entrants,
        Entrant(PTHREAD, mutex, pthreads.MUTEX_BYTES),
        Entrant(MULTIPROCESSING, FORK.Lock(), mmap.PAGESIZE),  # a semaphore is a file, mapped
    ]


def mutexes(segment, table):
    embedded = segment.region(table.memory).mutexes(BUCKETS, stride=structures.BUCKET_BYTES)
    apart = segment.region(mmap.mmap(-1, STRIPES * pthreads.STRIDE))
    semaphores = [FORK.Lock() for _ in range(STRIPES)]
    return [
        per_bucket(embedded),
        # The control, which tells the effect of the grain from that of the lock.
        striped(STRIPED, apart.mutexes(stride=pthreads.STRIDE), embedded[0].nbytes),
        striped(STRIPED_PTHREAD, pthreads.locks(pthreads.Mutex, STRIPES), pthreads.MUTEX_BYTES),
        striped(STRIPED_MULTIPROCESSING, semaphores, mmap.PAGESIZE),
    ]


def rwlocks(segment, table):
    embedded = segment.region(table.memory).rwlocks(BUCKETS, stride=structures.BUCKET_BYTES)
    return [
        per_bucket(embedded),
        striped(STRIPED_PTHREAD, pthreads.locks(pthreads.RWLock, STRIPES), pthreads.RWLOCK_BYTES),
    ]


def per_bucket(locks):
    return Entrant(PER_BUCKET, locks, locks[0].nbytes, BUCKETS)


def striped(name, locks, size):
    return Entrant(name, locks, size, STRIPES, SHIFT, padding=-size % pthreads.STRIDE)


def writers_and_readers(writers):
    return [loops.write] * writers + [loops.read] * (READERS_AND_WRITERS - writers)


TABLE = functools.partial(structures.Table, BUCKETS, ELEMENTS)
MINIATURE_TABLE = functools.partial(structures.Table, BUCKETS, 2, dawdles=True)
TARGETS = {(PER_BUCKET, STRIPED_PTHREAD): 1, (PER_BUCKET, STRIPED_MULTIPROCESSING): 1.5}

EXPERIMENTS = [
    Experiment(
        name="list",
        title="One list under one mutex",
        axis="processes",
        points=PROCESSES,
        cast=lambda processes: [loops.move_nodes] * processes,
        structure=functools.partial(structures.List, NODES),
        miniature=functools.partial(structures.List, 2, dawdles=True),
        entrants=one_lock,
        ratios=[
            ("lwshm fair", PTHREAD),
            ("lwshm fair", MULTIPROCESSING),
            ("lwshm unfair FIFO", PTHREAD),
            ("lwshm unfair LIFO", PTHREAD),
            ("lwshm unfair FIFO, patience=0", "lwshm fair, patience=0"),
            ("lwshm unfair LIFO, patience=0", "lwshm unfair FIFO, patience=0"),
        ],
    ),
    Experiment(
        name="mutexes",
        title="A hash table under mutexes",
        axis="processes",
        points=PROCESSES,
        cast=lambda processes: [loops.update] * processes,
        structure=TABLE,
        miniature=MINIATURE_TABLE,
        entrants=mutexes,
        ratios=[*TARGETS, (PER_BUCKET, STRIPED)],
        targets=TARGETS,
    ),
    Experiment(
        name="rwlocks",
        title="A hash table under read-write locks",
        axis=f"writers among {READERS_AND_WRITERS} processes",
        points=WRITERS,
        cast=writers_and_readers,
        structure=TABLE,
        miniature=MINIATURE_TABLE,
        entrants=rwlocks,
        ratios=[(PER_BUCKET, STRIPED_PTHREAD)],
    ),
]
