"""An operation on one word, as coroutines that serve a thread and a task alike.

A task's sleeps on its loop. A thread's blocks and never suspends, so `run` can drive it.
Nothing is handed to a sleeper: it enters when it runs. So a cancellation races with no grant.
"""

from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from .._holders import task_holder
from .._holders.holder import Holder
from .._holders.holds import Hold
from .._holders.thread_holder import Principal
from .._memory import layout
from .._slots.slots import MANY_SLOTS, Waiter
from .._system import event_loops, machine
from .._words.word import Word, identity_of
from ..errors import DeadlockError
from . import accounts, locking, recovery, waiting
from .doorbell import Sleeper

Result = TypeVar("Result")

AUDIT_LIFE = 1_000_000  # a wait that gives up so soon after an audit could as well have before it


def run(coroutine: Coroutine[Any, Any, Result]) -> Result:
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    raise AssertionError("a thread's operation was suspended")


def was_just_audited(word: Word, holder: Holder) -> bool:
    """By another task that has timed out. Thousands may, and an audit can read every slot."""
    attrs, now = word.attrs, machine.now()
    if attrs.audited_key == word.key and now - attrs.audited_at < AUDIT_LIFE:
        return holder.slots.used() > MANY_SLOTS
    attrs.audited_key, attrs.audited_at = word.key, now
    return False


class Operation:
    hold: Hold
    waiter: Waiter

    def __init__(self, word: Word, holder: Holder | None, on_loop: bool) -> None:
        """With no holder given, it is the running task's, or that of a plain call."""
        self.word = word
        self.registry = self.word.attrs.scope.open_registry()
        self.on_loop = on_loop
        if holder is not None:
            self.holder = holder
        elif on_loop:
            task = event_loops.awaiting_task()
            self.holder = task_holder.of_task(self.registry.current(), task)
        else:
            self.holder = self.registry.current().acting_for(self.word.key, identity_of(word))

    def use_deputy_if_nested(self) -> None:
        """If the handle allows it, a signal handler may wait where its thread is waiting."""
        while self.word.attrs.recursive and self.is_nested() and isinstance(self.holder, Principal):
            principal = self.holder
            self.holder = principal.appoint_deputy()

    def is_nested(self) -> bool:
        return self.holder.holds.find(self.word.key) is not None

    def check_not_nested(self) -> None:
        if self.is_nested():
            raise DeadlockError(
                f"cannot wait on {self.word} from a signal handler, finalizer or action while the "
                "thread is waiting on it; wait in the thread's own code"
            )

    def begin(self, mode: int) -> None:
        """From here, any exception calls for `abandon`."""
        self.hold = locking.begin(self.word, self.holder, mode)

    def join(self, stalls: int) -> None:
        self.waiter = self.holder.lend_waiter(self.hold)
        self.waiter.stalls = stalls
        waiting.enqueue(self.holder.slots, self.word, self.hold, self.waiter)

    async def sleep(self, deadline: int) -> bool:
        """From `join` until it has left the queue again. False if the time ran out."""
        word, holder, hold, waiter = self.word, self.holder, self.hold, self.waiter
        if self.on_loop:
            over = await self.sleep_on_loop(deadline)
        else:
            over = waiting.park(word, holder, hold, waiter, deadline)
        waiting.dequeue(holder.slots, word, waiter, over)
        return over

    async def sleep_on_loop(self, deadline: int) -> bool:
        word, holder, hold, waiter = self.word, self.holder, self.hold, self.waiter
        waiting.prepare_to_park(word, hold, waiter)
        sleeper = Sleeper(holder, waiter, word.key)
        try:
            while True:
                sleeper.listen(self.registry)
                until = waiting.recheck(word, holder, hold, waiter, deadline)
                if until in (waiting.OVER, waiting.EXPIRED):
                    return until == waiting.OVER
                await sleeper.sleep(min(deadline, sleeper.next_look(until)))
                waiting.after_wakeup(word, hold, waiter)
        finally:
            sleeper.leave()

    async def await_change(self, state: int, deadline: int) -> None:
        """Sleep until the word has news for one that saw this state, or until the deadline."""
        asked, self.hold.asked = self.hold.asked, layout.NOTIFICATION
        self.hold.seen = self.word.attrs.algorithm.watched_part(state)
        self.join(0)
        await self.sleep(deadline)
        self.holder.take_back_waiter(self.hold)
        self.hold.asked = asked

    async def sleep_once(self, is_over: Callable[[], bool], until: int) -> None:
        """One sleep, which any post ends. `is_over` is asked once no post can be missed."""
        asked, self.hold.asked = self.hold.asked, layout.NOTIFICATION
        self.join(0)
        if self.on_loop:
            sleeper = Sleeper(self.holder, self.waiter, self.word.key)
            try:
                sleeper.listen(self.registry)
                if not is_over():
                    await sleeper.sleep(until)
            finally:
                sleeper.leave()
        elif not is_over():
            machine.event_wait(self.waiter.address + layout.SLOT_EVENT, until)
            waiting.run_signal_handlers(self.holder)
        waiting.dequeue(self.holder.slots, self.word, self.waiter, False)
        self.holder.take_back_waiter(self.hold)
        self.hold.asked = asked

    async def lock(self, mode: int, timeout: int) -> Hold | None:
        """`locking.lock` for a task, which has no patience: to spin would stall its loop."""
        word, holder, waited = self.word, self.holder, 0
        try:
            self.begin(mode)
            over = waiting.try_lock(word, self.hold)
            if not over and timeout and recovery.is_worth_an_early_audit(holder.slots):
                over = locking.lock_slow(word, holder, self.hold, 0)
            if not over and timeout:
                self.join(layout.STALLS_TASK if timeout == waiting.FOREVER else 0)
                accounts.begin_wait(holder.slots, self.waiter)
                over = await self.sleep(waiting.deadline_after(timeout))
                holder.take_back_waiter(self.hold)
                waited = accounts.end_wait(holder.slots, word, self.waiter)
            needs_audit = not over and not (timeout and was_just_audited(word, holder))
            if over or (needs_audit and locking.lock_slow(word, holder, self.hold, 0)):
                return self.hold
            if waited:
                accounts.note_timeout(holder.slots, word, waited)
            holder.holds.remove(self.hold)
            return None
        except BaseException:
            self.abandon()
            raise

    def abandon(self) -> None:
        locking.abandon(self.word, self.holder)

    def finish(self) -> None:
        self.holder.unregister_if_idle()
