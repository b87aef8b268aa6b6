"""Children that the kernel kills when their parent ends.

Each has a pipe whose writing end only its parent has. The reading end is set to send the child
SIGKILL when that closes. So it takes no thread and no GIL, and works for a forkserver's children.
PR_SET_PDEATHSIG would go off when the thread that started the child ends. One pipe cannot serve
all the children, since before Linux 5.6 the closing of any end sends the signal.
"""

import contextlib
import copy
import signal
import weakref
from collections.abc import Callable
from multiprocessing import context, reduction
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from .._system import descriptors, forks
from .._system.unpatched import fcntl, posix, real_poll, thread
from ._channel.descriptor import SharedDescriptor

Context = TypeVar("Context", bound=context.BaseContext)

_ATTRIBUTE = "_lwshm_tether"


class _Tether:
    def __init__(self) -> None:
        with forks.no_fork():
            ends = descriptors.above_streams(posix.pipe2, posix.O_CLOEXEC)
            self.reader: SharedDescriptor | None = SharedDescriptor(ends[0])
            self.writer: SharedDescriptor | None = SharedDescriptor(ends[1])
            self.starter = thread.get_ident()
            _tethers.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.reader is None:  # a forked child's own children inherit its settings
            return type(None), ()
        return _attach_spawned, (reduction.DupFd(self.reader.number),)


_tethers: "weakref.WeakSet[_Tether]" = weakref.WeakSet()
# A forkserver's death makes its children look dead, so theirs are kept until they have really gone.
_of_forkservers: set[_Tether] = set()


def start_tethered(process: Any, start: Callable[[Any], None]) -> None:
    settings = process._config  # which are pickled with it, whatever a subclass leaves out
    if getattr(settings.get(_ATTRIBUTE), "reader", None):  # by both its context and `install`
        start(process)
        return
    settings[_ATTRIBUTE] = tether = _Tether()
    try:
        start(process)
        vars(process._popen)[_ATTRIBUTE] = tether  # which lasts until the child has been reaped
        if getattr(process._popen, "method", None) == "forkserver":
            _of_forkservers.difference_update(
                [each for each in _of_forkservers.copy() if _is_slack(each)]
            )
            _of_forkservers.add(tether)
        assert tether.reader is not None
        with contextlib.suppress(ProcessLookupError):
            _arm(tether.reader.number, process.pid)  # a spawned child has its imports to do first
    finally:
        tether.reader = None
        del settings[_ATTRIBUTE]


def _is_slack(tether: _Tether) -> bool:
    return tether.writer is None or _has_hung_up(tether.writer.number)


def _has_hung_up(end: int) -> bool:
    poller = real_poll()()
    poller.register(end, 0)
    return bool(poller.poll(0))


def _arm(reader: int, pid: int) -> None:
    fcntl.fcntl(reader, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(reader, fcntl.F_SETOWN, pid)
    fcntl.fcntl(reader, fcntl.F_SETFL, posix.O_ASYNC)


def _attach(reader: int) -> None:
    """In the child, which keeps the descriptor for good, even through `exec`."""
    posix.set_inheritable(reader, True)
    _arm(reader, posix.getpid())
    if _has_hung_up(reader):  # the parent has gone already
        posix.kill(posix.getpid(), signal.SIGKILL)


def _attach_spawned(reader: Any) -> None:
    _attach(descriptors.moved_up(reader.detach()))


def _let_go_in_child() -> None:
    for tether in list(_tethers):
        tether.writer = None
        if tether.reader is not None and tether.starter == thread.get_ident():
            _attach(descriptors.duplicate(tether.reader.number))
        tether.reader = None


posix.register_at_fork(after_in_child=_let_go_in_child)


class TetheredProcess(BaseProcess):
    def start(self) -> None:
        start = super().start
        start_tethered(self, lambda _: start())


# Named as the originals, since a process is named after its class.


class ForkProcess(TetheredProcess, context.ForkProcess):
    pass


class SpawnProcess(TetheredProcess, context.SpawnProcess):
    pass


class ForkServerProcess(TetheredProcess, context.ForkServerProcess):
    pass


_BY_METHOD = {"fork": ForkProcess, "spawn": SpawnProcess, "forkserver": ForkServerProcess}


def tethered(plain: Context) -> Context:
    """A copy of the context, whose processes end with their parent."""
    method = plain.get_start_method()
    if method not in _BY_METHOD:
        raise ValueError(f"die_with_parent needs fork, spawn or forkserver, and not {method!r}")
    made = copy.copy(plain)
    vars(made)["Process"] = _BY_METHOD[method]
    return made
