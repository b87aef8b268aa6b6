"""The table that the contract runs over: every kind of lock, in every place that it can live."""

import contextlib
import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing import resource_tracker, shared_memory
from pathlib import Path
from unittest import mock

import numpy
import pytest


@dataclass(frozen=True)
class Kind:
    method: str  # of a Segment or a Region
    side: str | None = None
    nbytes: int = 4
    options: dict = field(default_factory=dict)

    @property
    def array_method(self):
        return {"mutex": "mutexes", "rwlock": "rwlocks"}.get(self.method)

    @property
    def max_waiters(self):
        return 127 if self.nbytes == 1 else 4096

    @property
    def mode(self):
        return "read" if self.side == "reader" else "write"


KINDS = {
    "mutex": Kind("mutex"),
    "writer": Kind("rwlock", "writer"),
    "reader": Kind("rwlock", "reader"),
    "2-byte": Kind("mutex", nbytes=2, options={"size": 2}),
    "1-byte": Kind("mutex", nbytes=1, options={"size": 1}),
    "monitor": Kind("monitor", nbytes=8),
}


def newest(waiters):
    return waiters[-1]


# An option belongs to the handle, so one placement is enough for each.
OPTIONS = {
    "recursive": Kind("mutex", options={"recursive": True}),
    "read_bias": Kind("rwlock", "reader", options={"read_bias": True}),
    "lifo": Kind("mutex", options={"policy": "lifo"}),
    "priority": Kind("mutex", options={"policy": "priority"}),
    "function": Kind("mutex", options={"policy": newest}),
    "no_handoff": Kind("mutex", options={"handoff": False}),
    "spin": Kind("mutex", options={"spin": 0.005}),
    "spin_for_ever": Kind("mutex", options={"spin": math.inf}),
}
VARIANTS = KINDS | OPTIONS

# A placement yields a function from options to a whole lock, and the name of that lock.


def by_name(segment, kind):
    yield lambda **options: getattr(segment, kind.method)("orders", **options), "orders"


def in_array(segment, kind):
    make_array = getattr(segment, kind.array_method)
    yield lambda **options: make_array("rows", 5, **options)[3], "rows[3]"


def by_key(segment, kind):
    make_table = getattr(segment, f"keyed_{kind.array_method}")
    yield lambda **options: make_table("pages", **options)["user:42"], "pages[user:42]"


def in_mapped_file(segment, kind):
    path = Path("table.bin").resolve()
    yield from at_offset(segment.map_file(path, size=64), kind, 24, f"{path}+24")


def in_own_mmap(segment, kind):
    path = Path("mapped.bin").resolve()
    path.write_bytes(bytes(3 * mmap.PAGESIZE))
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0, offset=mmap.PAGESIZE) as memory:
        yield from at_offset(segment.region(memory), kind, 8, f"{path}+{mmap.PAGESIZE + 8}")


def in_record_array(segment, kind):
    path = Path("records.bin").resolve()
    record = numpy.dtype([("balance", "i8"), ("lock", f"u{kind.nbytes}")], align=True)
    with segment.region(numpy.memmap(path, record, "w+", shape=5)["lock"]) as region:
        make_array = getattr(region, kind.array_method)
        yield lambda **options: make_array(**options)[3], f"{path}+{3 * record.itemsize + 8}"


def in_shared_memory(segment, kind):
    # The tracker is a process, and would outlive the test.
    with mock.patch.multiple(resource_tracker, register=mock.DEFAULT, unregister=mock.DEFAULT):
        memory = shared_memory.SharedMemory(create=True, size=64)
        try:
            yield from at_offset(segment.region(memory.buf), kind, 16, f"/dev/shm/{memory.name}+16")
        finally:
            memory.unlink()
            memory.close()


def at_offset(region, kind, offset, name):
    with region:
        yield lambda **options: getattr(region, kind.method)(offset, **options), name


PLACEMENTS = {
    "name": by_name,
    "array": in_array,
    "key": by_key,
    "map_file": in_mapped_file,
    "mmap": in_own_mmap,
    "numpy": in_record_array,
    "SharedMemory": in_shared_memory,
}
ARRAY_PLACEMENTS = ("array", "numpy")


@dataclass(frozen=True)
class Subject:
    """One lock word. Each call makes a new handle on it."""

    kind: Kind
    make: Callable
    name: str

    def lock(self, **options):
        return self._side(self.kind.side, options)

    def rival(self, **options):
        """A handle that excludes `lock()`: the writer, if that is a reader."""
        return self._side(self.kind.side and "writer", options)

    def _side(self, side, options):
        whole = self.make(**self.kind.options | options)
        return getattr(whole, side) if side else whole


@contextlib.contextmanager
def placed(segment, label, placement):
    kind = VARIANTS[label]
    with contextlib.contextmanager(PLACEMENTS[placement])(segment, kind) as (make, name):
        yield Subject(kind, make, name)


def options_but(*labels):
    return [label for label in OPTIONS if label not in labels]


def over(placements, modes=("read", "write"), options=()):
    """Parametrises the `subject` fixture: each kind in these placements, these options by name."""
    cases = [
        (label, placement)
        for label, kind in KINDS.items()
        for placement in placements
        if kind.array_method or placement not in (*ARRAY_PLACEMENTS, "key")
        if kind.nbytes == 4 or placement != "key"
    ]
    cases += [(label, "name") for label in options]
    cases = [case for case in cases if VARIANTS[case[0]].mode in modes]
    return pytest.mark.parametrize("subject", cases, ids="-".join, indirect=True)


everywhere = over(PLACEMENTS, options=OPTIONS)
in_and_out_of_the_segment = over(["name", "key", "map_file"])
# For what does not depend on where the word lives. A key's lock has methods of its own.
every_kind = over(["name", "key"])
every_kind_and_option = over(["name", "key"], options=OPTIONS)
exclusive_kinds = over(["name", "key"], modes=["write"])
shared_kinds = over(["name", "key"], modes=["read"])
