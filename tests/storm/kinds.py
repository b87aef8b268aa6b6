"""The locks under test, and the handles through which they are taken."""

import contextlib
import functools
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import lwshm

from .board import CELL_BYTES

ROWS = 2  # locks of each kind: few, so that they are fought over, but enough for an array's hold
PLAIN = ({}, {"patience": 0}, {"patience": 0.001})
UNFAIR = (
    {"patience": 0, "policy": "lifo"},
    {"patience": 0, "handoff": False},
    {"patience": 0, "policy": "priority", "handoff": False},
    {"patience": 0, "policy": lambda waiters: waiters[-1]},
)
KEYS = ("page", b"image", 0, 1, 2, 3)  # more than there are locks, so that some collide
SINGULAR = {"mutexes": "mutex", "rwlocks": "rwlock"}
PERMITS = (1, 3)  # of each row's semaphore


class Side(NamedTuple):
    exclusive: bool = True
    attribute: str = ""  # of the array's element
    hold_options: Mapping = MappingProxyType({})  # of the array's `hold`


class Kind(NamedTuple):
    method: str  # of a Region
    sides: tuple = (Side(),)
    options: Mapping = MappingProxyType({})  # of every handle
    variants: tuple = PLAIN  # of handles that are mixed on one word


KINDS = (
    Kind(
        "rwlocks",
        sides=(Side(True, "writer"), Side(False, "reader", {"write": False})),
        variants=(*PLAIN, {"patience": 0, "read_bias": True}),
    ),
    Kind("semaphore"),
    Kind("monitor"),
    Kind("mutexes", variants=(*PLAIN, {"patience": 0, "spin": 0.000_2, "recursive": True})),
    Kind("mutexes", variants=(*PLAIN, *UNFAIR)),
    Kind("mutexes", options={"size": 2}),
    Kind("mutexes", options={"size": 1}),
)
LOCKS = ROWS * len(KINDS)


class Row(list):
    """In place of an array, for the kinds that have none."""

    def __init__(self, make, cells, options):
        for row, cell in enumerate(cells):
            own = dict(options)
            if "on_owner_death" in own:
                own["on_owner_death"] = functools.partial(own["on_owner_death"], row=row)
            self.append(make(cell.number * CELL_BYTES, **own))

    @contextlib.contextmanager
    def hold(self, *rows, timeout):
        with self[0].hold(timeout), self[1].hold(timeout):
            yield


def doors_by_kind(doors):
    return [[door for door in doors if door.cell.number // ROWS == n] for n in range(len(KINDS))]


class Door:
    """One way into one lock. Whoever holds several takes them by rising `cell.number`."""

    def __init__(self, region, kind, side, array, row, cell, options):
        self.make = getattr(region, SINGULAR.get(kind.method, kind.method))
        self.options, self.attribute = dict(options), side.attribute
        if "on_owner_death" in options:
            self.options["on_owner_death"] = functools.partial(options["on_owner_death"], row=row)
        self.method = kind.method
        self.recursive = options.get("recursive", False)
        self.permits = PERMITS[row] if kind.method == "semaphore" else 0
        self.array = array
        self.hold_options = side.hold_options
        self.whole = array[row]  # for an action that needs both sides
        self.lock = getattr(self.whole, side.attribute) if side.attribute else self.whole
        self.exclusive = side.exclusive and self.permits <= 1
        self.writes = side.exclusive and not self.permits  # a semaphore gives no notice
        self.cell = cell
        # Or else the holder has to look at `owner_died`.
        self.has_callback = "on_owner_death" in options
        self.other_side = None  # of a read-write lock
        self.row = [self]  # the same way into each lock of the array

    def ask_again(self):
        whole = self.make(self.cell.number * CELL_BYTES, **self.options)
        return getattr(whole, self.attribute) if self.attribute else whole

    def hold_row(self, timeout=None, **options):
        rows = reversed(range(ROWS))
        return self.array.hold(*rows, timeout=timeout, **self.hold_options, **options)

    def hold_keys(self, timeout=None, **options):
        """The whole row too: a lock that no key picked would show as two holders."""
        return self.array.hold_keys(*KEYS, timeout=timeout, **self.hold_options, **options)


def open_doors(board, repair):
    """Every door. Half of them call `repair(cell)` with a notice."""
    warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
    doors = []
    for number, kind in enumerate(KINDS):
        cells = board.cells[number * ROWS :][:ROWS]
        for variant in kind.variants:
            options = {**kind.options, **variant}
            if kind.method == "semaphore":
                doors += doors_of(board, kind, cells, options)
            elif kind.method == "monitor":  # its wait would hide a notice from the checks
                doors += doors_of(board, kind, cells, with_callback(options, cells, repair))
            else:
                doors += doors_of(board, kind, cells, options)
                doors += doors_of(board, kind, cells, with_callback(options, cells, repair))
    return doors


def with_callback(options, cells, repair):
    return {
        **options,
        "on_owner_death": lambda lock, row=None: repair(cells[row or lock.index or 0]),
    }


def doors_of(board, kind, cells, options):
    make = getattr(board.region, kind.method)
    if kind.method in ("mutexes", "rwlocks"):
        array = make(ROWS, cells[0].number * CELL_BYTES, CELL_BYTES, **options)
    else:
        array = Row(make, cells, options)
    rows = [
        [
            Door(board.region, kind, side, array, position, cell, options)
            for position, cell in enumerate(cells)
        ]
        for side in kind.sides
    ]
    for row, other_row in zip(rows, reversed(rows), strict=True):
        for door, other in zip(row, other_row, strict=True):
            door.row, door.other_side = row, other
    return [door for row in rows for door in row]
