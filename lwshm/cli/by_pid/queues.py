"""What some processes are doing at queues and pools, and who is at the other end."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from ...sync._channel.onlooker import BoardView, Occupant
from . import files
from .files import Inode
from .host import Host, Process

POOLS = "Pool", "ProcessPoolExecutor"
_OTHER_END = {
    "sender": {"receiver", "worker"},
    "receiver": {"sender"},
    "joiner": {"receiver"},
    "parent": {"worker"},
    "worker": {"parent"},
}


@dataclass(frozen=True)
class QueueParty:
    pid: int | None
    tid: int | None
    role: str
    doing: str | None
    seconds: float | None
    command: str
    stopped: bool


@dataclass(frozen=True)
class QueueState:
    id: int
    kind: str
    depth: int
    maxsize: int | None
    parties: tuple[QueueParty, ...]


Users = dict[tuple[int, str], list[Occupant]]  # by pid field and role; one can have many seats


class Queues:
    def __init__(self, boards: dict[Inode, BoardView], asked: list[Process], host: Host) -> None:
        self._boards, self._asked, self._host = boards, asked, host

    def states(self) -> list[QueueState]:
        """Those at which a process that was asked about has waited longest come first."""
        found = filter(None, (self._state_of(inode) for inode in sorted(self._boards)))
        pids = {process.pid for process in self._asked}

        def longest_wait(state: QueueState) -> float:
            # A pool's parent is always waiting for results, so that tells nothing.
            own = (p for p in state.parties if p.pid in pids and p.role != "parent")
            return max((party.seconds or 0 for party in own), default=0)

        return sorted(found, key=longest_wait, reverse=True)

    def _state_of(self, inode: Inode) -> QueueState | None:
        board = self._boards[inode]
        if board.kind == "results":  # it is shown with its pool's tasks
            return None
        users = self._users_of(board)
        own = [user for user in users if any(each.is_named_by(user[0]) for each in self._asked)]
        wanted = set().union(*(_OTHER_END[role] for _, role in own))
        others = [user for user in users if user not in own and (user[1] in wanted or not own)]
        if board.kind in POOLS:
            if not own:  # a child that was forked later has the descriptors too
                return None
            bystanders = []
        else:
            is_deserted = not own or board.has_strangers or any(_is_alone(u, users) for u in own)
            if is_deserted:
                others = [user for user in users if user not in own]
            bystanders = [
                process
                for process in self._openers(inode, everyone=is_deserted)
                if not any(process.is_named_by(field) for field, _ in users)
            ]
        parties = [party for user in own + others for party in self._parties(*user, users[user])]
        parties += [_party(process, None, "open", None, None) for process in bystanders]
        if not parties:  # it has just closed it
            return None
        return QueueState(inode[1], board.kind, board.depth, board.maxsize, tuple(parties))

    def _users_of(self, board: BoardView) -> Users:
        users: Users = defaultdict(list)
        if board.kind not in POOLS:
            for occupant in board.occupants:
                users[occupant.pid_field, occupant.role].append(occupant)
            return users
        # The parent takes its seats before there is any worker.
        parents = {each.pid_field for each in board.occupants if each.role != "worker"}
        for channel in (each for each in self._boards.values() if each.pool == board.pool):
            for occupant in channel.occupants:
                role = "parent" if occupant.pid_field in parents else "worker"
                users[occupant.pid_field, role].append(occupant)
        return users

    def _parties(self, field: int, role: str, seats: list[Occupant]) -> Iterator[QueueParty]:
        """One for each thread that waits, or else one for the process."""
        process = self._host.named_by(field)
        waits = sorted((wait for seat in seats for wait in seat.waits), key=lambda wait: -wait[2])
        for tid, purpose, seconds in waits:
            doing = "idle" if (role, purpose) == ("worker", "get") else purpose
            yield _party(process, process.outer_tid(tid) if process else None, role, doing, seconds)
        if not waits:
            work = next((seat.work for seat in seats if seat.work), None)
            busy_for = next((seat.seconds for seat in seats if seat.seconds is not None), None)
            yield _party(process, None, role, work, busy_for)

    def _openers(self, inode: Inode, everyone: bool) -> list[Process]:
        """Those that were asked about come first."""
        others = [each for each in self._host.others if each not in self._asked] if everyone else []
        return [each for each in self._asked + others if inode in _open_in(each.pid)]


def _is_alone(user: tuple[int, str], users: Users) -> bool:
    """Whether no other process is at its other end."""
    return not any(field != user[0] and role in _OTHER_END[user[1]] for field, role in users)


@functools.cache
def _open_in(pid: int) -> set[Inode]:
    with contextlib.suppress(OSError):
        return {file.inode for file in files.by_descriptor(pid)}
    return set()


def _party(
    process: Process | None, tid: int | None, role: str, doing: str | None, seconds: float | None
) -> QueueParty:
    if process is None:
        return QueueParty(None, tid, role, doing, seconds, "", False)
    known = process.description
    return QueueParty(process.pid, tid, role, doing, seconds, known.command, known.stopped)
