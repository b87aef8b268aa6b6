"""The locks under test, and the handles through which they are taken."""

import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import lwshm

from .board import CELL_BYTES

ROWS = 2  # locks of each kind: few, so that they are fought over, but enough for an array's hold
PLAIN = ({}, {"patience": 0})
UNFAIR = ({"patience": 0, "policy": "lifo"}, {"patience": 0, "handoff": False})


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
    Kind("mutexes"),
    Kind("mutexes", variants=(*PLAIN, *UNFAIR)),
    Kind("mutexes", options={"size": 2}),
    Kind("mutexes", options={"size": 1}),
)
LOCKS = ROWS * len(KINDS)


def doors_by_kind(doors):
    return [[door for door in doors if door.cell.number // ROWS == n] for n in range(len(KINDS))]


class Door:
    """One way into one lock. Whoever holds several takes them by rising `cell.number`."""

    def __init__(self, side, array, row, cell, has_callback):
        self.array = array
        self.hold_options = side.hold_options
        self.whole = array[row]  # for an action that needs both sides
        self.lock = getattr(self.whole, side.attribute) if side.attribute else self.whole
        self.exclusive = side.exclusive
        self.cell = cell
        self.has_callback = has_callback  # or else the holder has to look at `owner_died`
        self.row = [self]  # the same way into each lock of the array

    def hold_row(self, timeout=None):
        return self.array.hold(*reversed(range(ROWS)), timeout=timeout, **self.hold_options)


def open_doors(board, repair):
    """Every door. Half of them call `repair(cell)` with a notice."""
    warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
    doors = []
    for number, kind in enumerate(KINDS):
        cells = board.cells[number * ROWS :][:ROWS]
        make = getattr(board.region, kind.method)
        for variant in kind.variants:
            for callback in (None, lambda lock, cells=cells: repair(cells[lock.index])):
                options = {**kind.options, **variant, "on_owner_death": callback}
                array = make(ROWS, cells[0].number * CELL_BYTES, CELL_BYTES, **options)
                for side in kind.sides:
                    row = [
                        Door(side, array, position, cell, callback is not None)
                        for position, cell in enumerate(cells)
                    ]
                    for door in row:
                        door.row = row
                    doors += row
    return doors
