"""Snapshots of a segment: who holds what, who waits, and who is deadlocked."""

import contextlib
import functools
import stat
import sys
from collections.abc import Callable

from ._handles.handle import KIND_NAMES
from ._history import sites
from ._memory import layout
from ._names.key_names import Names
from ._protocol import deadlock, survey
from ._protocol.deadlock import Edge
from ._protocol.party import Party
from ._protocol.survey import Participant
from ._slots.slots import Slots
from ._system import descriptors, pins, processes
from ._system.frozen import Frozen
from ._system.unpatched import posix


class PartyState(Party):
    """A holder or a waiter, with what its pid says of it.

    To a Party's fields it adds its process's `command`, and whether that is `stopped`. A holder has
    `held_seconds`. If it was traced, `line` is the FILE:LINE of its acquire, in this `task`.
    """

    command: str  # empty if it is dead, hidden from this user, or in another PID namespace
    stopped: bool
    held_seconds: float | None = None  # None for a waiter, a kernel, or an older release
    line: str | None = None
    task: str | None = None


class LockState(Frozen):
    """One lock of a snapshot, with its `name` and `kind`.

    `holders` have it, `waiters` are in its queue, and the `patient` wait outside the queue.
    `index` is its place in an array or among a file's records, and `label` its name with that in
    place of an offset. A semaphore has its free permits as `value`.
    """

    name: str
    kind: str
    holders: tuple[PartyState, ...]
    waiters: tuple[PartyState, ...]  # those in its queue, oldest first
    patient: tuple[PartyState, ...] = ()  # those who wait outside the queue, oldest first
    index: int | None = None
    label: str = ""
    value: int | None = None


class DeadlockStep(Frozen):
    """One member of a cycle. The next member, or the first for the last, is in its way.

    Thread `tid` of process `pid`, which runs `command`, `waits_for` a lock in this `mode`. If
    `queued_behind`, the next member does not hold that lock, but is ahead in its queue.
    `label` is that lock's, as in a LockState.
    """

    pid: int
    tid: int
    waits_for: str
    mode: str
    queued_behind: bool  # the next member does not hold that lock, but is ahead in its queue
    command: str
    label: str = ""


class Snapshot(Frozen):
    """What `Segment.snapshot` gives: the segment's `locks`, and the cycles in `deadlocks`.

    Its file has a `name`, a `format`, an owner's `uid` and `nbytes`. Live `processes` have it open.
    Of its `max_waiters` slots, `live_slots` are in use and `dead_slots` were left by the dead.
    """

    name: str
    format: int
    uid: int  # of the segment's owner
    nbytes: int
    processes: int  # live ones that have the segment open
    max_waiters: int
    live_slots: int
    dead_slots: int  # they are taken back when needed
    locks: tuple[LockState, ...]
    deadlocks: tuple[tuple[DeadlockStep, ...], ...]


_Describe = Callable[[int], processes.Description]


def snapshot(name: str, slots: Slots) -> Snapshot:
    """Every named lock, and those of arrays and files that are held or awaited."""
    slots.history.find()
    cycles = deadlock.cycles(slots)
    parties = survey.of_every_lock(slots)
    names = Names(slots.history)
    for entry in names.entries():
        if not entry.shape.is_array and entry.shape.kind in KIND_NAMES:
            key = layout.make_key(0, entry.payload, entry.shape.kind)
            parties.setdefault(key, survey.Parties())
        elif entry.shape.kind == layout.KIND_CELLS:
            survey.add_cells(slots, entry.payload, parties)
    describe = functools.cache(_describe)
    state_of = functools.partial(_state_of, describe, functools.cache(_line_in(slots)))
    locks = tuple(
        LockState(
            names.of(key),
            KIND_NAMES.get(layout.kind_of(key), "unknown"),
            tuple(map(state_of, parties[key].holders)),
            tuple(map(state_of, parties[key].waiters)),
            tuple(map(state_of, _oldest_first(parties[key].patient))),
            names.index_of(key),
            names.label_of(key),
            _value_of(slots, names, key) if layout.kind_of(key) == layout.KIND_SEMAPHORE else None,
        )
        for key in sorted(parties)
    )
    owners = [owner for owner in map(slots.owner, range(1, slots.used() + 1)) if owner]
    live_slots = sum(map(slots.is_alive, owners))
    descriptor = slots.arena.descriptor.checked()
    status = posix.fstat(descriptor)
    return Snapshot(
        name=name,
        format=layout.FORMAT,
        uid=status.st_uid,
        nbytes=status.st_size,
        processes=pins.count_locked(descriptor, layout.process_byte(1), layout.PROCESS_MASK),
        max_waiters=slots.capacity,
        live_slots=live_slots,
        dead_slots=len(owners) - live_slots,
        locks=locks,
        deadlocks=tuple(tuple(_step_of(edge, names, describe) for edge in c) for c in cycles),
    )


def _describe(pid_field: int) -> processes.Description:
    return processes.describe(layout.namespace_of(pid_field), layout.pid_of(pid_field))


def _oldest_first(waiters: list[Participant]) -> list[Participant]:
    return sorted(waiters, key=lambda waiter: -(waiter.seconds or 0))


def _line_in(slots: Slots) -> Callable[[int], str | None]:
    return functools.partial(sites.line_of, slots.history)


def _state_of(
    describe: _Describe, line_of: Callable[[int], str | None], participant: Participant
) -> PartyState:
    # A dead party's pid may be another process's by now.
    process = describe(participant.pid_field) if participant.alive else processes.Description()
    is_stuck = participant.is_handed and process.stopped
    line = line_of(participant.site)
    return PartyState(
        **vars(participant.party()),
        command=process.command,
        stopped=process.stopped,
        # One that was stopped before it could enter may have been in the way for any time.
        held_seconds=None if is_stuck else participant.held_seconds,
        line=line,
        task=participant.task if line else None,
    )


def _value_of(slots: Slots, names: Names, key: int) -> int | None:
    arena, offset, word = slots.arena, layout.offset_of(key), None
    if not layout.region_of(key):
        word = arena.load(offset) if arena.holds(offset, 8) else None
    elif not arena.writable:  # only the command: to close a file ends the process's `lockf` locks
        word = _word_in_file(*names.file_of(layout.region_of(key)), offset)
    return None if word is None else layout.free_of(layout.state_of(word))


def _word_in_file(inode: int, path: str, offset: int) -> int | None:
    """None if the path is no longer that file's, or cannot be read."""
    with contextlib.suppress(OSError, ValueError):
        status = posix.stat(path)
        if stat.S_ISREG(status.st_mode) and status.st_ino == inode:
            with descriptors.reader_of(path) as file:
                data = posix.pread(file.fileno(), 8, offset)
            return int.from_bytes(data, sys.byteorder) if len(data) == 8 else None
    return None


def _step_of(edge: Edge, names: Names, describe: _Describe) -> DeadlockStep:
    entry = edge.source.entry
    return DeadlockStep(
        pid=layout.pid_of(edge.source.pid_field),
        tid=layout.tid_of(entry.owner),
        waits_for=names.of(entry.wants),
        mode=survey.mode_name(entry.wants),
        queued_behind=edge.queued,
        command=describe(edge.source.pid_field).command,
        label=names.label_of(entry.wants),
    )
