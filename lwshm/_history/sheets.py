"""A slot's sheet, which has a stamp for each tag: when that hold began, and perhaps where."""

from .._memory import layout
from .._system import machine
from . import storage, texts
from .storage import History

STAMPS_BYTES = layout.BLOCK_START + layout.TAGS_PER_PAGE * layout.STAMP_SIZE
TASKS_BYTES = layout.BLOCK_START + layout.INLINE_TAGS * layout.TASK_TEXT_SIZE


class Sheet:
    """Its owner's side of it, or a reader's. With no `offset`, there are no stamps."""

    def __init__(self, history: History) -> None:
        self.history, self.arena = history, history.arena
        self.offset = 0
        self.is_own = False  # then it makes what is missing
        self.leaves: dict[int, int] = {}  # their offsets, by the number of their page

    def open(self, slot_id: int, process: int, clock_offset: int) -> None:
        """For the owner of a slot that has just been claimed."""
        self.is_own = True
        self.aim(slot_id)
        if self.offset:
            self.arena.store(self.offset + layout.SHEET_CLOCK, clock_offset & layout.WORD_MASK)
            self.arena.store(self.offset + layout.SHEET_PROCESS, process)

    def look(self, slot_id: int, process: int) -> None:
        self.aim(slot_id)
        if self.offset and self.arena.load(self.offset + layout.SHEET_PROCESS) != process:
            self.offset = 0  # an older release has the slot

    def aim(self, slot_id: int) -> None:
        self.offset = block = 0
        if self.leaves:
            self.leaves.clear()
        if self.history.address:
            link = layout.HISTORY_SHEETS + 8 * ((slot_id - 1) // layout.SHEETS_PER_BLOCK)
            block = self.reach(self.history.offset + link, layout.SHEETS_BYTES)
        if block:
            position = (slot_id - 1) % layout.SHEETS_PER_BLOCK
            self.offset = block + layout.BLOCK_START + position * layout.SHEET_SIZE

    def reach(self, link: int, size: int) -> int:
        if self.is_own:
            return storage.provide(self.history, link, size)
        return storage.follow(self.arena, link, size)

    def stamp_at(self, position: int) -> int:
        """The address of the stamp for the tag at this position, or 0."""
        if not self.offset:
            return 0
        if position < layout.INLINE_TAGS:
            offset = self.offset + layout.SHEET_STAMPS + position * layout.STAMP_SIZE
            return self.arena.base + offset
        leaf = self.leaf_of((position - layout.INLINE_TAGS) // layout.TAGS_PER_PAGE)
        if leaf and self.arena.load(leaf + layout.LEAF_STAMP):
            if not self.is_own:
                return self.arena.base + leaf + layout.LEAF_STAMP
            self.arena.store(leaf + layout.LEAF_STAMP, 0)
        stamps = self.reach(leaf + layout.LEAF_STAMPS, STAMPS_BYTES) if leaf else 0
        in_page = (position - layout.INLINE_TAGS) % layout.TAGS_PER_PAGE
        offset = stamps + layout.BLOCK_START + in_page * layout.STAMP_SIZE
        return self.arena.base + offset if stamps else 0

    def is_for_page(self, position: int) -> bool:
        """Whether that tag has a run's stamp."""
        if position < layout.INLINE_TAGS:
            return False
        leaf = self.leaf_of((position - layout.INLINE_TAGS) // layout.TAGS_PER_PAGE)
        return leaf != 0 and self.arena.load(leaf + layout.LEAF_STAMP) != 0

    def stamp_page(self, page_number: int, site: int) -> None:
        """All its tags at once, for a run."""
        leaf = self.leaf_of(page_number) if self.offset else 0
        if leaf:
            write(self.arena.base + leaf + layout.LEAF_STAMP, site, 0)

    def leaf_of(self, page_number: int) -> int:
        while page_number not in self.leaves:
            number = len(self.leaves)
            link = self.offset + layout.SHEET_PAGES
            if number:
                link = self.leaves[number - 1] + layout.LEAF_NEXT
            leaf = self.reach(link, layout.LEAF_SIZE)
            if not leaf:
                return 0
            self.leaves[number] = leaf
        return self.leaves[page_number]

    def task_cell(self, position: int) -> int:
        """Its address, or 0: only the first few stamps have one."""
        if position >= layout.INLINE_TAGS or not self.offset:
            return 0
        block = self.reach(self.offset + layout.SHEET_TASKS, TASKS_BYTES)
        offset = block + layout.BLOCK_START + position * layout.TASK_TEXT_SIZE
        return self.arena.base + offset if block else 0

    def task_at(self, position: int) -> str | None:
        cell = self.task_cell(position)
        data = texts.read(cell, layout.TASK_TEXT_SIZE) if cell else None
        return None if data is None else texts.decoded(data)

    def clock(self) -> int:
        return self.arena.load(self.offset + layout.SHEET_CLOCK)


def write(stamp: int, site: int, key: int) -> None:
    """Before the tag says HELD. The site is 0 unless the hold is traced."""
    if site:
        machine.store64(stamp + layout.STAMP_SITE, site ^ layout.mixed(key))
    machine.store64(stamp, machine.coarse_now() >> 1 << 1 | (site != 0))


def site_in(stamp: int, key: int) -> int:
    is_traced = machine.load64(stamp) & layout.TRACED
    return machine.load64(stamp + layout.STAMP_SITE) ^ layout.mixed(key) if is_traced else 0


def age_of(stamp: int, clock: int, now: int) -> float | None:
    """In seconds, by the clock of SLOT_SINCE. `clock` is as in SHEET_CLOCK."""
    time = machine.load64(stamp)
    if not time:
        return None
    began = time + (layout.WORD_MASK - clock) + 1 & layout.WORD_MASK
    return max(0.0, now / 1e9 - began / 1e9)
