"""The paper's waiter, as users see it: an id, an event, two links and a word of their own."""

from ._holders.scope import Scope
from ._memory import layout
from ._protocol import waiting
from ._slots.slots import Slots
from ._system import machine
from ._system.arguments import timeout_of, whole_number

_LAST_INT64 = (1 << 63) - 1


class SlotView:
    _scope: Scope
    _slots: Slots  # keeps the memory mapped
    _id: int

    def _field(self, offset: int) -> int:
        self._scope.open_registry()
        return self._slots.address(self._id) + offset


class WaiterEvent(SlotView):
    """Signals are counted, so one that comes before its wait is not lost."""

    def signal(self) -> None:
        """Add one signal, and wake the waiter if it sleeps."""
        field = self._field(layout.SLOT_USER_SIGNALS)
        pending = machine.load64(field)
        while not machine.cas64(field, pending, pending + 1):
            pending = machine.load64(field)
        machine.event_post(self._field(layout.SLOT_USER_EVENT))

    def poll(self) -> bool:
        """Whether a signal is pending. It stays so."""
        return machine.load64(self._field(layout.SLOT_USER_SIGNALS)) != 0

    def wait(self, timeout: float | None = None) -> bool:
        """Consume one signal. False on time-out."""
        deadline = waiting.deadline_after(timeout_of(True, timeout))
        while True:
            field = self._field(layout.SLOT_USER_SIGNALS)
            pending = machine.load64(field)
            if pending:
                if machine.cas64(field, pending, pending - 1):
                    return True
            elif waiting.has_passed(deadline):
                return False
            else:  # in slices, since a signaller can die between the count and the post
                until = min(deadline, waiting.deadline_after(waiting.LONGEST_SLICE))
                machine.event_wait(self._field(layout.SLOT_USER_EVENT), until)
                machine.check_signals()


class DomainWaiter(SlotView):
    """A slot's fields that belong to the user. Any process may read and write them."""

    @property
    def id(self) -> int:
        """Its number, from 1, which is the same in every process and fits in 16 bits."""
        return self._id

    @property
    def event(self) -> WaiterEvent:
        """What it sleeps on, and others signal."""
        event = machine.blank(WaiterEvent)
        bind(event, self._scope, self._id)
        return event

    @property
    def alive(self) -> bool:
        """Whether a live process has this slot. It may not be the one that once had it."""
        self._scope.open_registry()
        return self._slots.is_alive(self._slots.owner(self._id))

    @property
    def next(self) -> int:
        """A waiter's id, or 0 for nobody."""
        return machine.load64(self._field(layout.SLOT_USER_NEXT))

    @next.setter
    def next(self, value: int) -> None:
        machine.store64(self._field(layout.SLOT_USER_NEXT), whole_number("next", value, 0, 0xFFFF))

    @property
    def prev(self) -> int:
        """A waiter's id, or 0 for nobody."""
        return machine.load64(self._field(layout.SLOT_USER_PREV))

    @prev.setter
    def prev(self, value: int) -> None:
        machine.store64(self._field(layout.SLOT_USER_PREV), whole_number("prev", value, 0, 0xFFFF))

    @property
    def app_data(self) -> int:
        """A signed 64-bit integer, which the "priority" policy reads."""
        stored = machine.load64(self._field(layout.SLOT_APP_DATA)).to_bytes(8, "little")
        return int.from_bytes(stored, "little", signed=True)

    @app_data.setter
    def app_data(self, value: int) -> None:
        number = whole_number("app_data", value, -_LAST_INT64 - 1, _LAST_INT64)
        machine.store64(self._field(layout.SLOT_APP_DATA), number % (2 * _LAST_INT64 + 2))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DomainWaiter) and is_same(self, other)

    def __hash__(self) -> int:
        return self._id

    def __repr__(self) -> str:
        return f"<lwshm waiter {self._id}>"


machine.seal(SlotView, "get a waiter from a Segment's `domain`, and its event from the waiter")


def make_waiter(scope: Scope, slot_id: int) -> DomainWaiter:
    waiter = machine.blank(DomainWaiter)
    bind(waiter, scope, slot_id)
    return waiter


def bind(view: SlotView, scope: Scope, slot_id: int) -> None:
    view._scope, view._slots, view._id = scope, scope.open_registry().slots, slot_id


def is_same(one: DomainWaiter, other: DomainWaiter) -> bool:
    return one._slots is other._slots and one._id == other._id


def id_in(waiter: DomainWaiter, scope: Scope) -> int:
    return waiter._id if waiter._slots is scope.open_registry().slots else 0
