"""Adding up waits in a fixed number of rows, which the locks with the most waiting keep.

A lock that finds all its rows taken adds its wait to the credit of the lightest. It then gets
that row by a chance of its wait over the row's weight. So any lock that goes on being waited for
gets a row in the end, and a row's figures are only those since it did.
"""

import struct

from .._memory import layout
from .._system import machine
from . import storage, texts
from .storage import History

_MEMBER = struct.Struct("=3Q")  # its id, its group and its key, before its suffix
_FIGURES = struct.Struct("=6Q")


def group_row(history: History, group: int, weight: int) -> int:
    """Its address: that of the others, if the group has none."""
    table, others = history.address + layout.HISTORY_GROUPS, history.address + layout.HISTORY_OTHERS
    return row_for(table, layout.GROUP_ROWS - 1, group, group, weight, others) or others


def member_row(history: History, group: int, member: int, weight: int) -> int:
    """Or 0."""
    table = history.address + layout.HISTORY_MEMBERS
    return row_for(table, layout.MEMBER_ROWS - 1, group, member, weight, 0)


def row_for(table: int, mask: int, group: int, name: int, weight: int, others: int) -> int:
    first, lightest, least = layout.first_row(group), 0, layout.WORD_MASK
    for way in range(layout.ROW_WAYS):
        row = table + (first + way & mask) * layout.ROW_SIZE
        if not machine.load64(row):
            machine.cas64(row, 0, name)
        if machine.load64(row) == name:
            return row
    for way in range(layout.ROW_WAYS):
        row = table + (first + way & mask) * layout.ROW_SIZE
        if weight_of(row) <= least:
            lightest, least = row, weight_of(row)
    if (
        layout.mixed(layout.mixed(machine.now() ^ name)) % (least // 2 + weight // 2 + 1)
        > weight // 2
    ):
        storage.add(lightest + layout.ROW_CREDIT, weight)
        return 0
    evicted = machine.load64(lightest)
    machine.store64(lightest + layout.ROW_CREDIT, least)
    empty(lightest, others)  # first, so that a death here gives the newcomer nobody else's figures
    return lightest if machine.cas64(lightest, evicted, name) else 0


def weight_of(row: int) -> int:
    total = machine.load64(row + layout.ROW_TOTAL)
    return machine.load64(row + layout.ROW_CREDIT) + total & layout.WORD_MASK


def empty(row: int, others: int) -> None:
    for position in range(layout.ROW_WAITS // 8, layout.ROW_SIZE // 8):
        field = 8 * position
        value = machine.load64(row + field)
        while not machine.cas64(row + field, value, 0):
            value = machine.load64(row + field)
        if others and field == layout.ROW_LONGEST:
            raise_longest(others, value)
        elif others:
            storage.add(others + field, value)


def add_wait(row: int, waited: int) -> None:
    storage.add(row + layout.ROW_WAITS, 1)
    storage.add(row + layout.ROW_TOTAL, waited)
    raise_longest(row, waited)


def raise_longest(row: int, waited: int) -> None:
    while True:
        longest = machine.load64(row + layout.ROW_LONGEST)
        if longest >= waited or machine.cas64(row + layout.ROW_LONGEST, longest, waited):
            return


def text_of(history: History, row: int) -> int:
    """The address of a member's."""
    number = (row - history.address - layout.HISTORY_MEMBERS) // layout.ROW_SIZE
    return history.address + layout.HISTORY_MEMBER_TEXTS + number * layout.MEMBER_TEXT_SIZE


def is_described(history: History, row: int, member: int) -> bool:
    cell = text_of(history, row)
    return machine.load64(cell) != 0 and machine.load64(cell + 8) == member


def describe(history: History, row: int, member: int, group: int, key: int, suffix: str) -> None:
    room = layout.MEMBER_TEXT_SIZE - 8 - _MEMBER.size
    data = _MEMBER.pack(member, group, key) + texts.encoded(suffix, room)
    texts.write(text_of(history, row), data, texts.number_of(data))


# ---- Reading. The figures are those from ROW_WAITS on.


def groups(history: History) -> list[tuple[int, tuple[int, ...]]]:
    """Each one's id and figures. The others have the id 0."""
    found = [(0, figures_of(history.address + layout.HISTORY_OTHERS))]
    for number in range(layout.GROUP_ROWS):
        row = history.address + layout.HISTORY_GROUPS + number * layout.ROW_SIZE
        group = machine.load64(row)
        if group:
            found.append((group, figures_of(row)))
    return found


def members(history: History) -> list[tuple[int, int, str, tuple[int, ...]]]:
    """Each one's group, key, suffix and figures."""
    found = []
    for number in range(layout.MEMBER_ROWS):
        row = history.address + layout.HISTORY_MEMBERS + number * layout.ROW_SIZE
        data = texts.read(text_of(history, row), layout.MEMBER_TEXT_SIZE)
        if data is not None and len(data) >= _MEMBER.size:
            member, group, key = _MEMBER.unpack_from(data)
            if member == machine.load64(row):
                found.append((group, key, texts.decoded(data[_MEMBER.size :]), figures_of(row)))
    return found


def figures_of(row: int) -> tuple[int, ...]:
    return _FIGURES.unpack(machine.read_bytes(row + layout.ROW_WAITS, _FIGURES.size))
