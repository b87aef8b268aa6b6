"""The thread that sweeps the channels in which this process has used a large ring.

It runs only while such a ring exists. A timer is the only way to tell a stream's end from a gap
in it, and a process that has stopped calling has no other thread of ours.
"""

import contextlib
import weakref
from multiprocessing import util

from ..._system import forks, libc, threads
from ..._system.shield import shielded
from ..._system.unpatched import thread
from ...errors import LimitError
from . import sweeps
from .board import Board
from .local import LocalState
from .pipe import Pipe

INTERVAL = 400_000_000  # ns. A ring goes after one or two of these without a message
SHORTAGES = OSError, MemoryError, LimitError  # of descriptors, memory or addresses
_AFTER_FEEDERS = -10  # a priority among the finalizers of `multiprocessing`


class _Janitor:
    def __init__(self) -> None:
        self.watched: dict[weakref.ref[LocalState], dict[int, int]] = {}  # with their leases
        self._is_running = False
        self._starting = shielded(thread.RLock())

    def start(self) -> bool:
        with self._starting:
            self._is_running = self._is_running or threads.start_helper(self._run)
            return self._is_running

    def _run(self) -> None:
        threads.block_signals()
        while True:
            libc.sleep(INTERVAL)
            with contextlib.suppress(MemoryError):
                for reference in list(self.watched):
                    with forks.no_fork():  # or the child could never close the pipe's ends
                        self._visit(reference)
            with self._starting:
                if not self.watched:
                    self._is_running = False
                    return

    def _visit(self, reference: "weakref.ref[LocalState]") -> None:
        leases = self.watched.pop(reference)
        if (local := reference()) is not None:
            tidy(local, leases)
            local.watched_in = 0  # first, so that a ring which this look misses is reported again
            if sweeps.has_large_rings(local.board):
                self.watched[reference] = leases
                local.watched_in = forks.generation()


_janitors: dict[int, _Janitor] = {}  # by generation


def watch(local: LocalState) -> bool:
    """False if there can be no thread."""
    generation = forks.generation()
    if ("last sweep", generation) not in local.per_process:
        local.per_process["last sweep", generation] = util.Finalize(
            local, _sweep_last, (local.board,), exitpriority=_AFTER_FEEDERS
        )
    janitor = _janitors.get(generation) or _janitors.setdefault(generation, _Janitor())
    is_started = False
    try:
        local.watched_in = generation  # first, since the thread may clear it at once
        janitor.watched.setdefault(weakref.ref(local), {})
        is_started = janitor.start()
    finally:
        if not is_started:
            local.watched_in = 0
    return is_started


def tidy(local: LocalState, leases: dict[int, int] | None) -> None:
    """A sweep; and once large messages have stopped, the heap that their copies have left free."""
    _sweep_if_possible(local.board, local.pipe(), leases)
    if local.has_copied_much and not sweeps.has_large_rings(local.board):
        local.has_copied_much = False
        libc.trim_heap()


def _sweep_if_possible(board: Board, pipe: Pipe, leases: dict[int, int] | None) -> None:
    with contextlib.suppress(*SHORTAGES):
        sweeps.sweep(board, pipe, leases)


def _sweep_last(board: Board) -> None:
    """As the process drops the channel, or exits. Others may keep it, and never call again."""
    forks.unless_a_fork_waits(lambda: _sweep_if_possible(board, Pipe(None, None), None))
