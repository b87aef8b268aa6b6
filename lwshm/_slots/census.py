"""Who holds a lock, going by the slots and not by its word."""

from .._memory import layout
from .._system import machine
from . import tags
from .slots import Slots


class Census:
    """Exact only for a frozen word. Otherwise holders come and go while it is taken."""

    def __init__(self) -> None:
        self.writer = 0  # id of a live thread that surely holds the lock exclusively
        self.readers = 0  # live threads that surely share it
        self.last_reader = 0  # the id of one of them
        self.stepping: list[int] = []  # ids of live threads that the word may or may not count
        self.dead: list[tuple[int, int]] = []  # address and value of each dead thread's tag

    def sharers(self, counted: int) -> int:
        """A count without the dead. Those in mid-step may be in it; a later audit will know."""
        most = self.readers + len(self.stepping)
        return max(self.readers, min(counted, most))

    def strike_dead(self) -> None:
        """Once the word has let go of them, so that they are no longer shown as holders.

        A slot may have a new owner by now, with the very same tag. STEPPING is safe even then.
        """
        for address, tag in self.dead:
            stepping = layout.make_tag(layout.key_of(tag), layout.mode_of(tag), layout.STEPPING)
            machine.cas64(address, tag, stepping)

    def count_all(self, slots: Slots, key: int) -> None:
        for slot_id in range(1, slots.used() + 1):
            self.count(slots, key, slot_id)

    def count(self, slots: Slots, key: int, slot_id: int) -> None:
        # The owner comes first, or a dead owner's tag could pass for its successor's.
        owner = slots.owner(slot_id)
        if not owner:
            return
        for address in tags.addresses(slots.arena, slot_id, key):
            tag = machine.load64(address)
            if not layout.same_word(tag, key):
                pass
            elif not slots.is_alive(owner):
                self.dead.append((address, tag))
            elif layout.stage_of(tag) != layout.HELD:
                self.stepping.append(slot_id)
            elif layout.mode_of(tag) == layout.READ:
                self.readers += 1
                self.last_reader = slot_id
            else:
                self.writer = slot_id
