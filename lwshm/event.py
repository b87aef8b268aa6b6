"""The event object."""

from . import errand, flag, handle, layout, waiting
from .arguments import wait_of
from .errand import Errand
from .handle import Handle, Source


class Event(Handle):
    """As `threading.Event`. Get one from a Segment."""

    def is_set(self) -> bool:
        return flag.is_set(handle.state_of(self))

    def set(self) -> None:
        """Wake all who wait. Later waits return at once, until `clear`."""
        change(self, True)

    def clear(self) -> None:
        change(self, False)

    def wait(self, timeout: float | None = None) -> bool:
        """False if the event was never set in this time."""
        return errand.run(await_set(self, wait_of(timeout), False))

    async def wait_async(self, timeout: float | None = None) -> bool:
        """`wait` for an asyncio task."""
        return await await_set(self, wait_of(timeout), True)


def event_at(source: Source) -> Event:
    event = Event.__new__(Event)
    handle.aim(event, source, 0, layout.NOTIFICATION)
    return event


def change(event: Event, to: bool) -> None:
    memory = event.family.scope.borrow()
    flag.change(event.family.scope.open_waiters().slots, event, to)
    del memory


async def await_set(event: Event, timeout: int, on_loop: bool) -> bool:
    state = handle.state_of(event)
    if flag.is_set(state) or not timeout:
        return flag.is_set(state)
    vigil = Errand(event, None, on_loop)
    vigil.deputise()
    vigil.check_not_nested()
    try:
        vigil.begin(layout.NOTIFICATION)
        await vigil.await_news(state, waiting.deadline_after(timeout))
        was_set = handle.state_of(event) != state
        vigil.holder.remove(vigil.hold)
    except BaseException:
        vigil.abandon()
        raise
    finally:
        vigil.finish()
    return was_set
