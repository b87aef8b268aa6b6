"""The processes of this host, and which of them a pid from another PID namespace means."""

import contextlib
import functools
import os
from dataclasses import dataclass
from pathlib import Path

from ..._memory import layout
from ..._system import processes
from ..wording import Failure


@dataclass(frozen=True)
class Process:
    pid: int  # as this command sees it
    inner_pid: int  # as it sees itself, and so as segments and queues have it
    namespace: int | None  # None for one below ours that cannot be told from the others there
    is_dead: bool = False

    def is_named_by(self, pid_field: int) -> bool:
        namespace = layout.namespace_of(pid_field)
        if layout.pid_of(pid_field) != self.inner_pid:
            return False
        if self.namespace is None:
            return namespace != processes.own_namespace()
        return namespace in (0, self.namespace)

    @functools.cached_property
    def description(self) -> processes.Description:
        return processes.describe(0, self.pid)

    @property
    def state(self) -> str:
        return "dead" if self.is_dead else "stopped" if self.description.stopped else "alive"

    def outer_tid(self, tid: int) -> int | None:
        if self.namespace == processes.own_namespace():
            return tid
        with contextlib.suppress(OSError):
            for outer in os.listdir(f"/proc/{self.pid}/task"):
                if int(_status_of(int(outer))["NSpid"][-1]) == tid:
                    return int(outer)
        return None


class Host:
    """It reads all of /proc at most once, and only if it must."""

    def __init__(self) -> None:
        if os.path.realpath("/proc/self") != f"/proc/{os.getpid()}":
            raise Failure(
                "/proc is missing or is another PID namespace's. Mount it, or name a segment"
            )
        self._read = functools.cache(_read)

    def process(self, pid: int) -> Process:
        """A thread's id gives its process."""
        if found := self._read(pid):
            return found
        with contextlib.suppress(ProcessLookupError, OverflowError):
            if pid > 0:
                os.getpgid(pid)  # /proc can hide other users' processes
                return Process(pid, pid, processes.own_namespace())
        raise Failure(
            f"there is no process {pid}. If it died holding a lock, `lwshm list` shows where"
        )

    def named_by(self, pid_field: int) -> Process | None:
        """None if it is hidden, or in a PID namespace that cannot be seen from here."""
        namespace = layout.namespace_of(pid_field)
        if namespace in (0, processes.own_namespace()):
            return self._read(layout.pid_of(pid_field))
        return self._by_inner_pid.get((namespace, layout.pid_of(pid_field)))

    @functools.cached_property
    def others(self) -> list[Process]:
        pids = sorted(int(entry) for entry in os.listdir("/proc") if entry.isdigit())
        return [found for pid in pids if pid != os.getpid() and (found := self._read(pid))]

    @functools.cached_property
    def _by_inner_pid(self) -> dict[tuple[int | None, int], Process]:
        return {(each.namespace, each.inner_pid): each for each in self.others}


def _read(pid: int) -> Process | None:
    try:
        status = _status_of(pid)
    except OSError:
        return None
    pids = [int(each) for each in status.get("NStgid", status["Tgid"])]
    namespace = processes.own_namespace() if len(pids) == 1 else _namespace_of(pid)
    # The state is its main thread's, which may have ended before the others.
    is_dead = status["State"][0] in "ZX" and int(status["Threads"][0]) <= 1
    return Process(pids[0], pids[-1], namespace, is_dead=is_dead)


def _namespace_of(pid: int) -> int | None:
    try:
        return os.stat(f"/proc/{pid}/ns/pid").st_ino & 0xFFFF_FFFF
    except OSError:
        return None


def _status_of(pid: int) -> dict[str, list[str]]:
    text = Path(f"/proc/{pid}/status").read_bytes().decode("ascii", "replace")
    lines = (line.partition(":") for line in text.split("\n"))
    return {key: value.split() for key, _, value in lines}
