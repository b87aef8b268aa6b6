"""In the server: `threading`'s locks over again, with their manners, for clients that may die."""

import collections
import dataclasses
import threading
from collections.abc import Callable
from typing import Any

from .callers import LOOK, Caller, Client, now, refuse_if_settled, serving, wait_for


class _Guarding:
    """A lock that guards data, and so has a notice to give after its holder's death."""

    def has_notice(self) -> bool:
        raise NotImplementedError

    def call_for_notice(self, method: str, *arguments: object) -> tuple[object, bool]:
        """For lwshm's proxies: the method's result, and whether to warn of a death."""
        if method not in ("acquire", "wait"):
            raise ValueError(f"{method!r} takes no lock")
        result = getattr(self, method)(*arguments)
        return result, (result or method == "wait") and self.has_notice()


class Lock(_Guarding):
    """It is a process's, and anyone may release it."""

    def __init__(self) -> None:
        self.mutex = threading.Lock()
        self._freed = threading.Condition(self.mutex)
        self.holder: Caller | None = None
        self.depth = 0
        self._has_notice = False  # from a death, until a later holder releases it in good order

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        threading.Lock().acquire(blocking, timeout)  # for its checks of the arguments
        with self.mutex:
            if self._nests():
                self.depth += 1
                return True
            return self.take(0 if not blocking else None if timeout < 0 else timeout)

    def release(self, is_unrepaired: bool = False) -> None:
        with self.mutex:
            refuse_if_settled()
            self._check_release()
            self.depth -= 1
            if not self.depth:
                self.free(has_notice=self._has_notice and is_unrepaired)

    def locked(self) -> bool:
        with self.mutex:
            self._audit()
            return self.holder is not None

    def owner_died(self) -> bool:
        with self.mutex:
            holder = self.holder
            return self._has_notice and holder is not None and self._is_callers(holder)

    def has_notice(self) -> bool:
        return self._has_notice and self.depth == 1

    def __repr__(self) -> str:
        return f"<{'locked' if self.locked() else 'unlocked'} {type(self).__name__}>"

    # ---- With the mutex

    def take(self, timeout: float | None, depth: int = 1) -> bool:
        if not wait_for(self._freed, lambda: self.holder is None, timeout, self._audit):
            return False
        self.holder, self.depth = serving.caller, depth
        return True

    def free(self, *, has_notice: bool) -> None:
        self.holder, self.depth, self._has_notice = None, 0, has_notice
        self._freed.notify()

    def may_be_released(self) -> bool:
        return self.holder is not None

    def _audit(self) -> None:
        if self.holder is not None and self._has_ended(self.holder):
            self.free(has_notice=True)

    def _check_release(self) -> None:
        if not self.may_be_released():
            raise RuntimeError("release unlocked lock")

    def _nests(self) -> bool:
        return False

    def _is_callers(self, holder: Caller) -> bool:
        return holder.client is serving.caller.client

    def _has_ended(self, holder: Caller) -> bool:
        return holder.client.has_died()


class RLock(Lock):
    """It is a thread's."""

    def may_be_released(self) -> bool:
        return self.holder is serving.caller

    _nests = may_be_released

    def _check_release(self) -> None:
        if not self.may_be_released():
            raise RuntimeError("cannot release un-acquired lock")

    def _is_callers(self, holder: Caller) -> bool:
        return holder is serving.caller

    def _has_ended(self, holder: Caller) -> bool:
        return holder.has_ended()


class _Sleeper:
    def __init__(self, lock: Lock) -> None:
        self.woken = threading.Condition(lock.mutex)
        self.is_notified = False
        self.was_chosen = False  # by `notify`, and not along with all the others


class Condition(_Guarding):
    def __init__(self, lock: Lock) -> None:
        self._lock = lock
        self._sleepers: collections.deque[_Sleeper] = collections.deque()
        self.acquire, self.release, self.locked = lock.acquire, lock.release, lock.locked

    def has_notice(self) -> bool:
        return self._lock.has_notice()

    def wait(self, timeout: float | None = None) -> bool:
        lock, sleeper = self._lock, _Sleeper(self._lock)
        seconds = None if timeout is None else max(timeout, 0)
        with lock.mutex:
            refuse_if_settled()
            self._check_held("wait")
            depth = lock.depth
            self._sleepers.append(sleeper)
            lock.free(has_notice=False)
            try:
                try:
                    wait_for(sleeper.woken, lambda: sleeper.is_notified, seconds)
                finally:
                    if not sleeper.is_notified:
                        self._sleepers.remove(sleeper)
                lock.take(None, depth)
            except ConnectionError:
                self._wake(int(sleeper.was_chosen), are_chosen=True)
                raise
        if sleeper.was_chosen:
            serving.caller.undo = self._pass_on
        return sleeper.is_notified

    def notify(self, n: int = 1) -> None:
        with self._lock.mutex:
            self._check_held("notify")
            self._wake(n, are_chosen=True)

    def notify_all(self) -> None:
        with self._lock.mutex:
            self._check_held("notify")
            self._wake(len(self._sleepers), are_chosen=False)

    def __repr__(self) -> str:
        return f"<Condition({self._lock!r}, {len(self._sleepers)})>"

    def _pass_on(self) -> None:
        with self._lock.mutex:
            self._wake(1, are_chosen=True)

    def _wake(self, count: int, *, are_chosen: bool) -> None:
        while self._sleepers and count > 0:
            sleeper, count = self._sleepers.popleft(), count - 1
            sleeper.is_notified, sleeper.was_chosen = True, are_chosen
            sleeper.woken.notify()

    def _check_held(self, action: str) -> None:
        if not self._lock.may_be_released():
            raise RuntimeError(f"cannot {action} on un-acquired lock")


class ForeignCondition(threading.Condition, _Guarding):
    """Over a lock that is not this Manager's, of whose holders it can know nothing."""

    def has_notice(self) -> bool:
        return False


@dataclasses.dataclass
class _Borrower:
    blocks: int = 0  # `with` blocks that it is in
    permits: int = 0  # that it has for them now: fewer, between a block's `release` and `acquire`
    others: int = 0  # that it has acquired meanwhile, and not released


class Semaphore:
    """A permit that `with` has taken comes back after a death. Any other may be a signal."""

    def __init__(self, value: int = 1) -> None:
        if value < 0:
            raise ValueError("semaphore initial value must be >= 0")
        self._value, self._bound = value, float("inf")
        self._risen = threading.Condition(threading.Lock())
        self._borrowers: dict[Client, _Borrower] = {}

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        if not blocking and timeout is not None:
            raise ValueError("can't specify timeout for non-blocking acquire")
        caller = serving.caller
        with self._risen:
            if not self._take(timeout if blocking else 0):
                return False
            borrower = self._borrowers.get(caller.client)
            if borrower is not None and borrower.permits < borrower.blocks:
                borrower.permits += 1
            else:
                caller.undo = self._take_back
                if borrower is not None:
                    borrower.others += 1
            return True

    def release(self, n: int = 1) -> None:
        if n < 1:
            raise ValueError("n must be one or more")
        with self._risen:
            refuse_if_settled()
            if self._value + n > self._bound:
                raise ValueError("Semaphore released too many times")
            if (borrower := self._borrowers.get(serving.caller.client)) is not None:
                others = min(n, borrower.others)
                borrower.others -= others
                borrower.permits = max(borrower.permits - (n - others), 0)
            self._give(n)

    def enter_block(self) -> bool:
        with self._risen:
            self._take(None)
            borrower = self._borrowers.setdefault(serving.caller.client, _Borrower())
            borrower.blocks += 1
            borrower.permits += 1
            return True

    def exit_block(self) -> None:
        client = serving.caller.client
        try:
            self.release()
        finally:
            with self._risen:
                if (borrower := self._borrowers.get(client)) is not None:
                    borrower.blocks -= 1
                    borrower.permits = min(borrower.permits, borrower.blocks)
                    if not borrower.blocks:
                        del self._borrowers[client]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}(value={self._value})>"

    def _take(self, timeout: float | None) -> bool:
        if not wait_for(self._risen, lambda: self._value > 0, timeout, self._audit):
            return False
        self._value -= 1
        return True

    def _take_back(self) -> None:
        with self._risen:
            self._give(1)

    def _give(self, count: int) -> None:
        self._value = int(min(self._value + count, self._bound))
        self._risen.notify(count)

    def _audit(self) -> None:
        for client in [client for client in self._borrowers if client.has_died()]:
            self._give(self._borrowers.pop(client).permits)


class BoundedSemaphore(Semaphore):
    def __init__(self, value: int = 1) -> None:
        super().__init__(value)
        self._bound = value


class _WatchfulCondition(threading.Condition):
    """To its barrier, a caller's death looks like a timeout, which breaks it."""

    def __init__(self, parties: int) -> None:
        super().__init__(threading.Lock())
        self.look = LOOK * max(parties / 20, 1)  # each party looks only for its own caller's

    def wait_for(self, predicate: Callable[[], Any], timeout: float | None = None) -> Any:
        caller, deadline = serving.caller, float("inf") if timeout is None else now() + timeout
        while not (result := super().wait_for(predicate, min(self.look, deadline - now()))):
            if not now() < deadline or caller.has_hung_up():
                break
        return result


class Barrier(threading.Barrier):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._cond = _WatchfulCondition(self.parties)
        self._callers: set[Caller] = set()

    def wait(self, timeout: float | None = None) -> int:
        caller = serving.caller
        self._callers.add(caller)
        try:
            waiting = self._callers.copy()
            # Or the last to arrive could let all pass, before a death had been noticed.
            if len(waiting) >= self.parties and any(each.client.has_died() for each in waiting):
                self.abort()
            return super().wait(timeout)
        finally:
            self._callers.discard(caller)
