"""The event object."""

from ._handles import handle
from ._handles.handle import Handle
from ._handles.location import Location
from ._memory import layout
from ._protocol import handoff, operation, waiting
from ._protocol.operation import Operation
from ._system import machine
from ._system.arguments import wait_of
from ._words import event as event_word
from ._words.event import EVENT


class Event(Handle):
    """As `threading.Event`. Get one from a Segment."""

    def is_set(self) -> bool:
        """Whether it has been set, and not cleared since."""
        return event_word.is_set(handle.state_of(self))

    def set(self) -> None:
        """Wake all who wait. Later waits return at once, until `clear`."""
        change(self, True)

    def clear(self) -> None:
        """Make later waits block, until the next `set`."""
        change(self, False)

    def wait(self, timeout: float | None = None) -> bool:
        """False if the event was never set in this time."""
        return operation.run(await_set(self, wait_of(timeout), False))

    async def wait_async(self, timeout: float | None = None) -> bool:
        """`wait` for an asyncio task."""
        return await await_set(self, wait_of(timeout), True)


def make_event(location: Location) -> Event:
    event = machine.blank(Event)
    handle.bind(event, location.source(EVENT), 0, layout.NOTIFICATION)
    return event


def change(event: Event, to: bool) -> None:
    memory = event.attrs.scope.borrow()
    slots = event.attrs.scope.open_registry().slots
    while True:
        value = event.load()
        state = layout.state_of(value)
        if event_word.is_set(state) == to:
            break  # whoever set it may have died, or been stopped, before waking anyone
        if event.cas(value, layout.with_state(value, (state + 1) & layout.EVENT_MASK)):
            break
    if to:
        handoff.wake_all(slots, event)  # if we die first, the ends of their slices serve
    del memory


async def await_set(event: Event, timeout: int, on_loop: bool) -> bool:
    state = handle.state_of(event)
    if event_word.is_set(state) or not timeout:
        return event_word.is_set(state)
    operation = Operation(event, None, on_loop)
    operation.use_deputy_if_nested()
    operation.check_not_nested()
    try:
        operation.begin(layout.NOTIFICATION)
        await operation.await_change(state, waiting.deadline_after(timeout))
        was_set = handle.state_of(event) != state
        operation.holder.holds.remove(operation.hold)
    except BaseException:
        operation.abandon()
        raise
    finally:
        operation.finish()
    return was_set
