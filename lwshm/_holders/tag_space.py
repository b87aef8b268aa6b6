"""The owner's own account of the tags in its slot, and of the pages that hold further ones."""

from .._history.sheets import Sheet
from .._memory import layout
from .._slots import tags
from .._slots.slots import Slots, Waiter
from .._system import machine
from ..errors import LimitError


class TagSpace:
    """A single tag is given out for good. A whole page is lent, to a run, and comes back."""

    def __init__(self, slots: Slots, waiter: Waiter) -> None:
        self.slots = slots
        self.waiter = waiter
        self.sheet = Sheet(self.slots.history)
        self.addresses: dict[int, int] = {}  # of the slot's pages, by number
        self.is_lent: dict[int, bool] = {}  # by the number of each page that is in use
        self.lowest_free = 0  # of the page numbers; it may be too low
        self.next = 0  # the position of the next single tag
        self.end = layout.INLINE_TAGS  # of the slot's own tags, or of the page that has `next`
        self.top = 0  # no single tag lies at this position or beyond
        self.first_sorted = self.end_sorted = 0  # a range of lent pages, which scans can skip

    def new_position(self) -> int:
        """A signal handler may do the same between any two calls here."""
        while self.next >= self.end:
            page = self.reserve_page(False)
            first, end = layout.first_position(page), layout.first_position(page + 1)
            self.next, self.end = first, end if end < layout.MAX_HOLDS else layout.MAX_HOLDS
        position, self.next = self.next, self.next + 1
        if position >= self.top:
            self.top = position + 1
        return position

    def open_tag(self, position: int) -> int:
        """Gives its address."""
        try:
            return tags.open_position(self.slots.arena, self.waiter.id, position, self.addresses)
        except OSError:
            if self.next == position + 1:
                self.next = position
            raise

    def free_page(self) -> int:
        while self.lowest_free in self.is_lent:
            self.lowest_free += 1
        return self.lowest_free

    def reserve_page(self, is_lent: bool) -> int:
        page = self.free_page()
        while page in self.is_lent:  # a signal handler has just taken it
            page = self.free_page()
        self.is_lent[page] = is_lent
        if layout.first_position(page) >= layout.MAX_HOLDS:
            del self.is_lent[page]
            self.lowest_free = min(self.lowest_free, page)
            raise LimitError(
                f"a thread can hold {layout.MAX_HOLDS:,} locks of one segment; release some first"
            )
        return page

    def can_lend_page(self) -> bool:
        return layout.first_position(self.free_page() + 1) <= layout.MAX_HOLDS

    def lend_page(self, pages: list[int], site: int) -> int:
        """Adds its number to these, brings it into every scan, and gives its first tag."""
        page = self.reserve_page(True)
        pages.append(page)
        position = layout.first_position(page + 1) - 1
        last = tags.open_position(self.slots.arena, self.waiter.id, position, self.addresses)
        self.sheet.stamp_page(page, site)
        if self.first_sorted == self.end_sorted:
            self.first_sorted = self.end_sorted = page
        if page == self.end_sorted:
            self.end_sorted += 1
            self.publish(layout.positions_in(self.tags_used()))
        return last - 8 * (layout.TAGS_PER_PAGE - 1)

    def take_back(self, pages: list[int]) -> None:
        """Their tags are all zero. Scans are shortened, or each audit would read them for ever."""
        for page in pages:
            del self.is_lent[page]
            self.lowest_free = min(self.lowest_free, page)
            if self.first_sorted <= page < self.end_sorted:
                self.end_sorted = page
        used = self.top
        for page, is_lent in self.is_lent.items():
            if is_lent:
                used = max(used, layout.first_position(page + 1))
        self.publish(used)

    def tags_used(self) -> int:
        return machine.load64(self.waiter.address + layout.SLOT_TAGS_USED)

    def publish(self, positions: int) -> None:
        used = positions
        if self.first_sorted < self.end_sorted:
            used = layout.make_tags_used(self.first_sorted, self.end_sorted, positions)
        machine.store64(self.waiter.address + layout.SLOT_TAGS_USED, used)
