"""Queue, JoinableQueue and SimpleQueue. They derive from the originals only for `isinstance`."""

import errno
import operator
from multiprocessing import queues, util
from queue import Empty, Full
from typing import Any, cast

from .._system import forks
from .._system.arguments import NO_TIMEOUT, lenient_timeout_of
from .._system.frames import warn_caller
from ..errors import OwnerDiedWarning, WorkerDiedError
from ._channel import encoding, unfinished
from ._channel.channel import Channel
from ._channel.messages import Message
from ._channel.outbox import Outlet
from ._channel.transit import new_channel
from ._ends import Reader, Writer
from ._feeder import Feeder, feeder_of
from ._locks import QuietLock

_NO_MAXSIZE = 2**31 - 1  # as in the original


class _OnChannel:
    def _open(self, channel: Channel, lock: QuietLock) -> None:
        # The lock also brings a worker to its parent's segment, so that the worker's own locks
        # can be sent back and outlive it.
        self._channel, self._rlock = channel, lock
        self._reader, self._writer = Reader(channel, lock), Writer(channel)

    def empty(self) -> bool:
        return not (self._reader.has_set_aside() or self._channel.pipe.await_token(0))

    def __getstate__(self) -> Any:
        return self._channel, self._rlock

    def __setstate__(self, state: Any) -> None:
        self._open(*state)


class SimpleQueue(_OnChannel, queues.SimpleQueue):  # type: ignore[type-arg]
    def __init__(self, *, ctx: object = None) -> None:
        self._open(new_channel("SimpleQueue"), QuietLock())

    def put(self, obj: object) -> None:
        self._channel.send(encoding.encode(encoding.pickler_of_queues(), obj), NO_TIMEOUT)

    def get(self) -> Any:
        message = cast(Message, self._reader.receive(NO_TIMEOUT))
        return encoding.decode(encoding.pickler_of_queues(), message)

    def close(self) -> None:
        self._channel.close()


class Queue(_OnChannel, queues.Queue):  # type: ignore[type-arg]
    _channel_kind = "Queue"

    def __init__(self, maxsize: int = 0, *, ctx: object = None) -> None:
        maxsize = min(operator.index(maxsize), _NO_MAXSIZE) if maxsize > 0 else _NO_MAXSIZE
        channel = new_channel(self._channel_kind, maxsize=0 if maxsize == _NO_MAXSIZE else maxsize)
        Queue.__setstate__(self, (channel, QuietLock(), maxsize))

    def __getstate__(self) -> Any:
        return self._channel, self._rlock, self._maxsize

    def __setstate__(self, state: Any) -> None:
        channel, lock, self._maxsize = state
        self._open(channel, lock)
        self._ignore_epipe = False
        self._reset()
        util.register_after_fork(self, Queue._reset)

    def _reset(self) -> None:
        self._closed = self._joincancelled = False
        self._outlet: Outlet | None = None  # from the first `put`
        self._feeder: Feeder | None = None

    def put(self, obj: object, block: bool = True, timeout: float | None = None) -> None:
        if self._closed:
            raise ValueError(f"Queue {self!r} is closed")
        feeder = self._feeder
        if feeder is None or not feeder.outbox.is_ours():
            feeder = self._join_feeder()
        outbox = feeder.outbox
        try:
            if not outbox.put(self._outlet, obj, block, timeout):  # type: ignore[arg-type]
                raise Full
            if outbox.backlog:
                feeder.start(obj)
        except BaseException:  # a signal handler may raise just as the item joins the backlog
            if outbox.backlog:
                feeder.start()
            raise

    def _own_feeder(self) -> Feeder | None:
        """If this process has put anything through this copy."""
        feeder = self._feeder
        return feeder if feeder is not None and feeder.outbox.is_ours() else None

    def _join_feeder(self) -> Feeder:
        if self._outlet is None:
            report = _Report(self._on_queue_feeder_error, self._ignore_epipe)  # type: ignore[attr-defined]
            self._outlet = Outlet(self._channel, self._maxsize, report)
            self._outlet.is_joined_at_exit = not self._joincancelled
        self._feeder = feeder = feeder_of(self._channel)
        return feeder

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        if self._closed:
            raise ValueError(f"Queue {self!r} is closed")
        wait = (
            NO_TIMEOUT if block is True and timeout is None else lenient_timeout_of(block, timeout)
        )
        message = self._reader.receive(wait)
        if message is None:
            raise Empty
        return encoding.decode(encoding.pickler_of_queues(), message)

    def qsize(self) -> int:
        return min(self._channel.size(), int(self._maxsize))

    def full(self) -> bool:
        return bool(self.qsize() == self._maxsize)

    def close(self) -> None:
        self._closed = True
        if feeder := self._own_feeder():  # like the original, one that only receives stays open
            feeder.close_when_sent(self._channel)

    def join_thread(self) -> None:
        assert self._closed, f"Queue {self!r} not closed"
        if (feeder := self._own_feeder()) and not self._joincancelled:
            feeder.join()

    def cancel_join_thread(self) -> None:
        self._joincancelled = True
        if self._outlet is not None:
            self._outlet.is_joined_at_exit = False


class _Report:
    """Of a message that the feeder could not send. It must not keep the queue alive."""

    def __init__(self, hook: Any, ignores_epipe: bool) -> None:
        self._hook, self._ignores_epipe = hook, ignores_epipe

    def __call__(self, error: Exception, item: object) -> None:
        is_epipe = getattr(error, "errno", None) == errno.EPIPE
        if not (is_epipe and (self._ignores_epipe or util.is_exiting())):
            self._hook(error, item)


class JoinableQueue(Queue, queues.JoinableQueue):  # type: ignore[type-arg]
    _channel_kind = "JoinableQueue"

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        local, key = self._channel.local, ("keeper", forks.generation())
        if key not in local.per_process:
            arguments = local.board, local.own_receivers()
            local.per_process[key] = util.Finalize(
                local, unfinished.keep, arguments, exitpriority=-5
            )
        return super().get(block, timeout)

    def task_done(self) -> None:
        if not self._channel.report_done():
            raise ValueError("task_done() called too many times")

    def join(self) -> None:
        if not self._channel.await_all_done():
            raise WorkerDiedError(
                "a consumer of this queue has died, and join() cannot tell whether it had a task, "
                "since other processes call task_done() for the consumers. Have each report its own"
            )
        local = self._channel.local
        known, local.losses_reported = local.losses_reported, self._channel.losses()
        if known != local.losses_reported:
            warn_caller(
                "a process died with tasks of this queue, and join() has not waited for those. "
                "To learn which they were, use a Pool, or have each task send back a result",
                OwnerDiedWarning,
            )
