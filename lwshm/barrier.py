"""The barrier object, and a party's way through it."""

import sys

from ._handles import handle
from ._handles.handle import Handle
from ._handles.location import Location
from ._memory import layout
from ._protocol import handoff, locking, operation, steps, waiting
from ._protocol.operation import Operation
from ._slots.census import Census
from ._system import machine
from ._system.arguments import wait_of
from ._words import barrier as barrier_word
from ._words.barrier import BARRIER
from .errors import damaged

# The changes that are neither an entry nor a departure:
ABORT = 0
RESET = 1
GIVE_UP = 2  # an abort, unless the round has been decided
GIVE_UP_IF_FILLING = 3
OPEN = 4


class Barrier(Handle):
    """As `threading.Barrier`; a party that dies while waiting breaks it. Get one from a Segment."""

    parties: int
    """How many must wait before any passes."""

    def wait(self, timeout: float | None = None) -> int:
        """Pass once all the parties wait. Gives this one's place in the order of arrival.

        Raises `threading.BrokenBarrierError` if a party dies, or after `timeout` seconds.
        """
        return operation.run(wait_at(self, timeout, False))

    async def wait_async(self, timeout: float | None = None) -> int:
        """`wait` for an asyncio task. A cancellation breaks the barrier, as a time-out does."""
        return await wait_at(self, timeout, True)

    def reset(self) -> None:
        """Make it empty and whole. Those who are waiting get BrokenBarrierError."""
        change(self, RESET)

    def abort(self) -> None:
        """Break it: every wait gets BrokenBarrierError, until `reset`."""
        change(self, ABORT)

    @property
    def broken(self) -> bool:
        """Whether waits raise BrokenBarrierError, as they do until `reset`."""
        locking.audit_unheld(self)
        return barrier_word.is_broken(handle.state_of(self))

    @property
    def n_waiting(self) -> int:
        """How many parties have arrived, and wait for the rest."""
        locking.audit_unheld(self)
        state = handle.state_of(self)
        return layout.arrived_of(state) if barrier_word.is_undecided(state) else 0


def make_barrier(location: Location, parties: int) -> Barrier:
    import threading  # noqa: F401 (for the error, which a wait must not import)

    barrier = machine.blank(Barrier)
    handle.bind(barrier, location.source(BARRIER), 0, layout.READ)
    barrier.parties = parties
    return barrier


def change(barrier: Barrier, how: int) -> None:
    memory = barrier.attrs.scope.borrow()
    while True:
        value = barrier.load()
        state = after(layout.state_of(value), how, barrier.parties)
        if state == layout.state_of(value):
            return
        if barrier.cas(value, layout.with_state(value, state)):
            break
    handoff.wake_all(barrier.attrs.scope.open_registry().slots, barrier)  # or their slices end
    del memory


def after(state: int, how: int, parties: int) -> int:
    if how == RESET:
        return barrier_word.after_reset(state, parties)
    if how != ABORT and not barrier_word.is_undecided(state):
        return state
    if how == OPEN:
        return barrier_word.changed(state, layout.PASSING, layout.arrived_of(state))
    if how == GIVE_UP_IF_FILLING and layout.round_of(state) == layout.FULL:
        return state
    return state | layout.BROKEN


async def wait_at(barrier: Barrier, timeout: float | None, on_loop: bool) -> int:
    options = handle.source_of(barrier).origin.options
    deadline = waiting.deadline_after(wait_of(options.timeout if timeout is None else timeout))
    party = BarrierWait(barrier, None, on_loop)
    party.barrier, party.deadline, party.action = barrier, deadline, options.action
    party.check_not_nested()
    try:
        party.begin(layout.READ)
        index = await party.arrive()
        if index == party.barrier.parties - 1:
            await party.let_all_pass()
        else:
            party.report_present()
        await party.stay()
        locking.unlock(barrier, party.holder, party.hold)
    except BaseException:
        party.abandon()
        raise
    finally:
        party.finish()
    return index


class BarrierWait(Operation):
    barrier: Barrier
    deadline: int
    action: object

    async def arrive(self) -> int:
        has_audited = False
        while True:
            value = self.load()
            state = layout.state_of(value)
            if barrier_word.is_broken(state):
                raise self.failure()
            if layout.round_of(state) == layout.FILLING:
                if steps.enter(self.barrier, self.hold, value):
                    return min(layout.arrived_of(state), self.barrier.parties - 1)
            elif not waiting.has_passed(self.deadline):
                await self.await_change(state, self.deadline)
            elif not has_audited:  # even those who never wait must get past the dead
                locking.audit(self.barrier, self.holder, self.hold)
                has_audited = True
            else:
                change(self.barrier, ABORT)
                raise self.failure()

    def load(self) -> int:
        value = self.barrier.load()
        if layout.parties_of(layout.state_of(value)) != self.barrier.parties:
            raise damaged(f"{handle.title(self.barrier)} has been overwritten")
        return value

    def report_present(self) -> None:
        """The last to arrive may have found this one in mid-step, and be waiting for it."""
        tag = machine.load64(self.hold.tag)
        machine.cas64(self.hold.tag, tag, tag)  # so that the load cannot pass its store
        if layout.round_of(layout.state_of(self.load())) == layout.FULL:
            handoff.wake_all(self.holder.slots, self.barrier)

    def is_roll_call_over(self) -> bool:
        """Each party must be seen inside and alive: one in mid-step could stand in for a corpse."""
        census = Census()
        census.count_all(self.holder.slots, self.barrier.key)
        return census.readers >= self.barrier.parties or not self.is_undecided()

    def is_undecided(self) -> bool:
        return barrier_word.is_undecided(layout.state_of(self.load()))

    async def let_all_pass(self) -> None:
        while not self.is_roll_call_over():
            locking.audit(self.barrier, self.holder, self.hold)
            if waiting.has_passed(self.deadline):
                change(self.barrier, GIVE_UP)
            until = min(self.deadline, waiting.deadline_after(handoff.FRONT_SLICE))
            await self.sleep_once(self.is_roll_call_over, until)
        if not self.is_undecided():
            return
        if callable(self.action):
            machine.call_user(self.action, ())
            waiting.run_signal_handlers(self.holder)
        change(self.barrier, OPEN)

    async def stay(self) -> None:
        while True:
            state = layout.state_of(self.load())
            if layout.round_of(state) == layout.PASSING:
                return
            if not barrier_word.is_undecided(state):
                raise self.failure()
            if waiting.has_passed(self.deadline):
                # As in `threading`, the time that an action takes does not count.
                change(self.barrier, GIVE_UP if self.action is None else GIVE_UP_IF_FILLING)
                self.deadline = waiting.FOREVER
            else:
                await self.await_change(state, self.deadline)

    def failure(self) -> RuntimeError:
        broken: type[RuntimeError] = sys.modules["threading"].BrokenBarrierError
        return broken(
            f"{handle.title(self.barrier)} was broken or reset: a party died, timed out or gave "
            "up. Once all can attend again, reset() it"
        )
