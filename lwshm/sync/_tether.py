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
        assert self.reader is not None
        return _attach_spawned, (reduction.DupFd(self.reader.number),)


_tethers: "weakref.WeakSet[_Tether]" = weakref.WeakSet()


def start_tethered(process: Any, start: Callable[[Any], None]) -> None:
    if isinstance(vars(process).get(_ATTRIBUTE), _Tether):  # by both its context and `install`
        start(process)
        return
    vars(process)[_ATTRIBUTE] = tether = _Tether()  # to be pickled with it
    try:
        start(process)
        vars(process._popen)[_ATTRIBUTE] = tether  # which lasts until the child has been reaped
        assert tether.reader is not None
        with contextlib.suppress(ProcessLookupError):
            _arm(tether.reader.number, process.pid)  # a spawned child has its imports to do first
    finally:
        tether.reader = None
        del vars(process)[_ATTRIBUTE]


def _arm(reader: int, pid: int) -> None:
    fcntl.fcntl(reader, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(reader, fcntl.F_SETOWN, pid)
    fcntl.fcntl(reader, fcntl.F_SETFL, posix.O_ASYNC)


def _attach(reader: int) -> None:
    """In the child, which keeps the descriptor for good, even through `exec`."""
    posix.set_inheritable(reader, True)
    _arm(reader, posix.getpid())
    poller = real_poll()()
    poller.register(reader)
    if poller.poll(0):  # the parent has gone already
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
