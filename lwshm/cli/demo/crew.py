"""The demo's worker processes: giving them jobs, and leaving none behind."""

import contextlib
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

import click

TIME_LIMIT = 20.0  # seconds; only a stuck worker takes this long to answer
_SIGNAL_POLL = 0.02  # seconds; short enough for Ctrl-C to feel immediate
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextlib.contextmanager
def signals_deferred() -> Iterator[None]:
    """Ctrl-C and its kin end `Worker.receive`, and take effect only after this block.

    So none can land inside set-up or clean-up. Workers inherit the mask, and never see them.
    """
    heeded = [number for number in _ENDING_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, heeded)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


class Worker:
    """A forked process that runs `job(pipe)`."""

    def __init__(self, job: Callable[[Connection], None]) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(
            target=self._run, args=(job, theirs)
        )
        with theirs:
            self._process.start()
        self.pid = self._process.pid

    def _run(self, job: Callable[[Connection], None], pipe: Connection) -> None:
        self._pipe.close()  # so that the parent's death ends any wait for it
        with contextlib.suppress(EOFError, ConnectionError):
            job(pipe)

    def proceed(self) -> None:
        with contextlib.suppress(ConnectionError):  # `receive` reports a worker that has gone
            self._pipe.send(None)

    def receive(self) -> Any:
        deadline = time.monotonic() + TIME_LIMIT
        while signal.sigpending().isdisjoint(_ENDING_SIGNALS):
            if self._pipe.poll(_SIGNAL_POLL):
                try:
                    return self._pipe.recv()
                except (EOFError, ConnectionError):
                    raise click.ClickException(f"worker {self.pid} ended unexpectedly") from None
            if time.monotonic() > deadline:
                raise click.ClickException(f"worker {self.pid} was stuck for {TIME_LIMIT:g} s")
        raise click.Abort

    def join(self) -> None:
        self._process.join(TIME_LIMIT)

    def kill(self) -> None:
        """SIGKILL. Returns once the process is gone, and is safe to repeat."""
        self._process.kill()
        self._process.join()
        self._pipe.close()
