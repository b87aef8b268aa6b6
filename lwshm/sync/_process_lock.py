"""The lock behind `sync.Lock`, with `multiprocessing`'s manners."""

import sys
from types import TracebackType

from .._handles import handle, ownership
from .._handles.handle import Handle, Source
from .._history import sites
from .._memory import layout
from .._protocol import handoff, locking, recovery, takers, waiting
from .._slots.liveness import Liveness
from .._slots.slots import Slots
from .._system import machine
from .._system.arguments import lenient_timeout_of


class ProcessLock:
    """No Handle, so that its only public names are `multiprocessing`'s. Most never need one."""

    def _aim(self, address: int, offset: int, slots: Slots) -> None:
        self._address, self._offset, self._slots = address, offset, slots
        self._liveness: Liveness = self._slots.liveness
        self._trace_switch = self._slots.history.switch
        self._opened_in = machine.generation()
        self._holds = 0  # that the handle has yet to count
        self._handle: Handle | None = None
        self._forgone: dict[int, bool] | None = None  # by thread: see `_forgo_release`
        self._has_notice = False  # during a hold that follows a death
        self._handling: object = None  # the exception that was being handled when that hold began

    def _source(self) -> Source:
        raise NotImplementedError

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        """Take the lock. The process that has it already waits like any other.

        False after `timeout` seconds, or at once if not `block`.
        """
        if block is True and timeout is None:
            return acquire(self, waiting.FOREVER)
        return acquire(self, lenient_timeout_of(block, timeout))

    def release(self) -> None:
        """Free the lock, whoever took it. Raises ValueError if it is free."""
        if is_forgone(self):
            return
        if self._has_notice:
            release_with_notice(self, sys.exc_info()[1] is not self._handling)
        elif not release_fast(self):
            release(self, layout.FREE)

    @property
    def owner_died(self) -> bool:
        """True during a hold of this process's that follows a holder's death."""
        return self._has_notice and is_ours(self)

    def locked(self) -> bool:
        """Whether a live process holds it."""
        word = handle_of(self)
        slots = word.attrs.scope.open_registry().slots
        state = recovery.true_state(slots, word, layout.state_of(word.load()))
        return state not in (layout.FREE, layout.NOTICE)

    def _forgo_release(self) -> None:
        """An interrupt has ended this thread's wait on a Condition, and left it without the lock.

        Any thread may release a Lock, so the end of its block would free another's hold.
        """
        if self._forgone is None:
            self._forgone = {}
        self._forgone[machine.current_thread()] = True

    def _is_ours(self) -> bool:
        return is_ours(self)

    def __enter__(self) -> bool:
        return acquire(self, waiting.FOREVER) and machine.entered(self)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        if is_forgone(self):
            return
        if self._has_notice and is_ours(self):
            release_with_notice(self, kind is not None)
        # In a forked child, the block may be the parent's.
        elif not release_fast(self) and (is_ours(self) or self._opened_in == machine.generation()):
            release(self, layout.FREE)


machine.quicken(ProcessLock)


def is_forgone(lock: ProcessLock) -> bool:
    """True once only."""
    return lock._forgone is not None and lock._forgone.pop(machine.current_thread(), False)


def own_word(lock: ProcessLock) -> int:
    return layout.make_word(layout.taken_by(lock._liveness.process), 0)


def load(lock: ProcessLock) -> int:
    if not lock._address:
        raise AttributeError("this lock was never made; a subclass must call super().__init__()")
    return machine.load64(lock._address)


def is_ours(lock: ProcessLock) -> bool:
    value = load(lock)
    return has_number(lock) and layout.with_tail(value, 0) == own_word(lock)


def handle_of(lock: ProcessLock) -> Handle:
    if lock._handle is None:
        lock._handle = handle.handle_at(lock._source(), 0, layout.WRITE)
    lock._handle.holds += lock._holds
    lock._holds = 0
    return lock._handle


def acquire(lock: ProcessLock, timeout: int) -> bool:
    is_forgone(lock)  # the caller knows that it lacks the lock, and will mean its next release
    site = trace(lock) if lock._address and machine.load64(lock._trace_switch) else 0
    is_turn_over = lock._handle is not None and lock._handle.attrs.is_turn_over()
    if not is_turn_over and has_number(lock) and machine.cas64(lock._address, 0, own_word(lock)):
        lock._holds += 1
        lock._has_notice = False
        stamp(lock, site)
        return True
    return acquire_slow(lock, handle_of(lock), timeout)


def trace(lock: ProcessLock) -> int:
    return sites.capture(lock._slots.history, lock._liveness.clock_offset)


def stamp(lock: ProcessLock, site: int) -> None:
    try:
        takers.note(lock._slots, lock._offset, site)
    except BaseException:  # an interrupt, and the caller will never know that it has the lock
        release(lock, layout.FREE)
        raise


def has_number(lock: ProcessLock) -> bool:
    """Whether the lock has been made, and the process has a name to take it in."""
    return lock._address != 0 and lock._liveness.generation == machine.generation()


def acquire_slow(lock: ProcessLock, word: Handle, timeout: int) -> bool:
    if not ownership.acquire_for(word, ownership.holder_for(word), timeout):
        return False
    holder = ownership.known_holder_for(word)  # a deputy, if this is a signal handler
    hold = ownership.own_hold(word, holder)
    takers.note(holder.slots, lock._offset, hold.site)
    lock._has_notice, lock._handling = hold.notice, hold.handling if hold.notice else None
    hold.mode, hold.notice = layout.READ, False  # which drops the tag and leaves the word taken
    if layout.has_queue(word.load()):  # a mark or a dead waiter would bar the fast path for good
        handoff.wake_next(holder.slots, word, holder.lend_waiter(hold))
        holder.take_back_waiter(hold)
    locking.unlock(word, holder, hold)
    return True


def release_fast(lock: ProcessLock) -> bool:
    return has_number(lock) and machine.cas64(lock._address, own_word(lock), 0)


def release_with_notice(lock: ProcessLock, failed: bool) -> None:
    """After an exception the data has not been repaired, so the next holder is told too."""
    lock._has_notice, lock._handling = False, None
    release(lock, layout.NOTICE if failed and is_ours(lock) else layout.FREE)


def release(lock: ProcessLock, state: int) -> None:
    while True:
        value = load(lock)
        if layout.state_of(value) == layout.FREE:
            raise ValueError("semaphore or lock released too many times")
        if machine.cas64(lock._address, value, layout.with_state(value, state)):
            break
    word = handle_of(lock)  # only now, since a signal handler can cut the making of one
    handoff.after_release(word.attrs.scope.open_registry().slots, word, None)
