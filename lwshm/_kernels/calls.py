"""The errors of one call into compiled code, on their way out of threads that cannot raise them."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from .._system import machine, threads
from .._system.unpatched import posix
from ..errors import LwshmError


class KernelError(LwshmError):
    """What a Numba kernel raises in place of the real error, which it could not carry."""


class KernelCall:
    """The openings that are closed together: a Numba kernel's arguments, or else just one."""

    def __init__(self, is_numba: bool) -> None:
        self.is_numba = is_numba  # then no error is raised before the close
        self.openings: list[Any] = []
        self.thread = machine.current_thread()
        self.is_in_main_thread = machine.thread_id() == posix.getpid()
        self.interrupts = machine.interrupts()
        self.latest: dict[int, BaseException] = {}  # by thread: errors that the kernel may catch
        self.escaped: BaseException | None = None  # one that only the close will report
        self.has_failed_loop = self.is_closed = False

    def is_doomed(self) -> bool:
        """Whether the kernel will raise, whatever it catches. It must then commit nothing."""
        return self.is_numba and self.escaped is not None

    def note(self, error: BaseException, is_pythons_thread: bool) -> None:
        if self.is_numba:
            self.latest[machine.current_thread()] = error
        if not isinstance(error, Exception) if self.is_numba else not is_pythons_thread:
            self.escape(error)

    def escape(self, error: BaseException) -> None:
        if self.escaped is None or (is_vague(self.escaped) and not is_vague(error)):
            self.escaped = error
        machine.forget_thread_holders()  # and so the lanes: each thread learns at its next call

    def note_failed_iteration(self) -> None:
        """An exception is leaving the body of a parallel loop, and Numba may lose it."""
        self.has_failed_loop = True
        unknown = KernelError(
            "an exception ended a thread's share of a parallel loop, and Numba does not say which. "
            "To see it, run the kernel without parallel=True"
        )
        self.escape(self.latest.get(machine.current_thread()) or unknown)

    def note_end_of_loop(self, raised: BaseException | None) -> None:
        """`raised` is what Numba has kept of the calling thread's own share."""
        if raised is not None and not is_vague(raised):
            self.escaped = None if isinstance(self.escaped, Exception) else self.escaped
            self.escape(raised)

    def check_may_wait(self) -> None:
        """A thread that has failed keeps its locks until the close, so nobody may wait on."""
        if self.is_closed:
            raise not_open()
        if self.has_failed_loop:
            raise KernelError("another thread of this kernel has failed")

    def check_in_foreign_thread(self, interrupts: int) -> None:
        self.check_may_wait()
        if machine.interrupts() != interrupts and raises_on_interrupt():
            raise KeyboardInterrupt

    def check_for_waits(self) -> Callable[[], object]:
        """What the calling thread should do whenever it wakes."""
        is_pythons = self.thread == machine.current_thread() or threads.ends_with_its_storage()
        if is_pythons or not self.is_in_main_thread:
            return self.check_may_wait
        if raises_on_interrupt():
            machine.count_interrupts()
        # In C it may have been open for long, and through other interrupts.
        interrupts = self.interrupts if self.is_numba else machine.interrupts()
        return functools.partial(self.check_in_foreign_thread, interrupts)

    def error_to_report(self, raised: BaseException | None) -> BaseException | None:
        if self.is_numba and self.escaped is not None and not is_vague(self.escaped):
            return self.escaped  # it came first, and may be the cause
        if raised is not None and is_vague(raised):
            return self.escaped or self.latest.get(machine.current_thread()) or raised
        return raised or self.escaped


def not_open() -> ValueError:
    return ValueError(
        "this array is not open to compiled code. It can be used only until lwshm_close, or "
        "until the end of the Numba call that it was passed to"
    )


def is_vague(error: BaseException) -> bool:
    return type(error) is KernelError


def raises_on_interrupt() -> bool:
    signals = sys.modules["_signal"]
    return signals.getsignal(signals.SIGINT) is signals.default_int_handler
