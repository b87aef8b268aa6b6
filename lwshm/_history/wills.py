"""Whose holds were wiped from a slot, for whoever later finds their locks without a holder."""

from .._memory import layout
from .._system import machine
from . import storage
from .storage import History

ONE_HOLD = 1 << 32
MOST_WILLS = 8  # of one holder. With more holds, one will spans all their keys


def leave(history: History, keys: list[int], pid_field: int) -> None:
    death, pid = layout.mixed(machine.now() ^ pid_field) | 1, layout.pid_of(pid_field)
    if len(keys) > MOST_WILLS:
        write(history, min(keys), max(keys), len(keys) << 32 | pid, death)
    else:
        for key in keys:
            write(history, key, key, ONE_HOLD | pid, death)


def write(history: History, first: int, last: int, estate: int, death: int) -> None:
    will = will_at(history, storage.add(history.address + layout.HISTORY_WILL_COUNT, 1))
    machine.store64(will + layout.WILL_FIRST, 0)
    machine.store64(will + layout.WILL_LAST, last)
    machine.store64(will + layout.WILL_ESTATE, estate)
    machine.store64(will + layout.WILL_DEATH, death)
    machine.store64(will + layout.WILL_FIRST, first)


def will_at(history: History, number: int) -> int:
    return history.address + layout.HISTORY_WILLS + number % layout.WILLS * layout.WILL_SIZE


def read(history: History, key: int, may_guess: bool) -> list[tuple[int, int]]:
    """Each death and its pid: those that name the lock, or else guess the only one that spans it.

    A will serves once for each of its holds.
    """
    count = machine.load64(history.address + layout.HISTORY_WILL_COUNT)
    named, spanning = [], []
    for back in range(min(count, layout.WILLS)):
        will = will_at(history, count - 1 - back)
        first = machine.load64(will + layout.WILL_FIRST)
        last = machine.load64(will + layout.WILL_LAST)
        if first and first == key == last:
            named.append(will)
        elif first and first <= key <= last and may_guess:
            spanning.append(will)
    found = []
    for will in named or spanning:
        estate = machine.load64(will + layout.WILL_ESTATE)
        if estate < 2 * ONE_HOLD:
            machine.store64(will + layout.WILL_FIRST, 0)
        elif len(spanning) == 1:
            machine.store64(will + layout.WILL_ESTATE, estate - ONE_HOLD)
        found.append((machine.load64(will + layout.WILL_DEATH), layout.pid_of(estate)))
    return found if named or len(found) == 1 else []
