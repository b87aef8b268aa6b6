"""Who holds a lock, going by the slots and not by its word."""

from .._memory import layout
from .._system import machine
from . import tags
from .slots import Slots

MANY_TAGS = 64  # to scan more for each of as many locks would take quadratic time
UNKNOWN = 1  # in place of a tag's address


class Census:
    """Exact only for a frozen word. Otherwise holders come and go while it is taken."""

    def __init__(self) -> None:
        self.writer = 0  # id of a live thread that surely holds the lock exclusively
        self.readers = 0  # live threads that surely share it
        self.last_reader = 0  # the id of one of them
        self.stepping: list[int] = []  # ids of live threads that the word may or may not count
        self.dead: list[tuple[int, int]] = []  # address and value of each dead thread's tag
        self.dead_holders: list[int] = []  # the ids of those whose tags say HELD

    def sharers(self, counted: int) -> int:
        """A count without the dead. Those in mid-step may be in it; a later audit will know."""
        most = self.readers + len(self.stepping)
        return max(self.readers, min(counted, most))

    def add_dead(self, slot_id: int, address: int, tag: int) -> None:
        self.dead.append((address, tag))
        if layout.stage_of(tag) == layout.HELD:
            self.dead_holders.append(slot_id)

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
        for address in tags_for(slots, key, slot_id, owner):
            tag = machine.load64(address)
            if not layout.same_word(tag, key):
                pass
            elif is_indexed(slots, slot_id, owner) or not slots.is_alive(owner):
                self.add_dead(slot_id, address, tag)
            elif layout.stage_of(tag) != layout.HELD:
                self.stepping.append(slot_id)
            elif layout.mode_of(tag) == layout.READ:
                self.readers += 1
                self.last_reader = slot_id
            else:
                self.writer = slot_id


def tags_for(slots: Slots, key: int, slot_id: int, owner: int) -> list[int]:
    """`tags.addresses`, without the scan if the slot is this process's or a dead one's."""
    is_mending = slots.early_audits and layout.kind_of(key) != layout.KIND_SEMAPHORE
    if is_mending and tags.positions_used(slots.arena, slot_id) > MANY_TAGS:
        address = known_tag(slots, key, slot_id, owner)
        if address != UNKNOWN:
            return [address] if address else []
    return tags.addresses(slots.arena, slot_id, key)


def known_tag(slots: Slots, key: int, slot_id: int, owner: int) -> int:
    """Its address, 0 if the slot has none, or UNKNOWN."""
    if layout.process_of(owner) == slots.liveness.number():
        table = slots.own_tables.get(slot_id)
        return UNKNOWN if table is None else table.tag_of(key)
    indexed = slots.dead_tags.get(slot_id)
    if indexed is None or indexed[0] != owner:
        if slots.is_alive(owner):
            return UNKNOWN
        indexed = slots.dead_tags[slot_id] = owner, index_of_tags(slots, slot_id)
    return indexed[1].get(key >> 8, 0)


def is_indexed(slots: Slots, slot_id: int, owner: int) -> bool:
    """Then its owner is dead, and the kernel need not be asked again."""
    indexed = slots.dead_tags.get(slot_id) if slots.early_audits else None
    return indexed is not None and indexed[0] == owner


def index_of_tags(slots: Slots, slot_id: int) -> dict[int, int]:
    """The tags of the dead only go, and missing one would just leave it to be shown."""
    index = {}
    for address in tags.addresses(slots.arena, slot_id, tags.EVERY_LOCK):
        index[machine.load64(address) >> 8] = address
    return index
