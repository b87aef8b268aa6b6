"""A run: many holds on one array, each with a tag but no `Hold`, which costs more than a lock.

Only the native machine makes runs, so nothing cuts in between the lines that change one.
"""

from typing import Any

from .._memory import layout
from .._system import machine

HAS_HOLD = 1  # in a member: it has been given a `Hold` after all, which now answers for it


class Run:
    def __init__(self, room: int) -> None:
        self.storage = machine.new_numbers(room)
        # In rising order, each as its offset from the array's first lock, times two.
        self.members = machine.numbers_in(self.storage)
        self.count = 0
        self.key = 0  # of the array's first lock
        self.mode = 0
        self.site = 0  # as in STAMP_SITE, if it is traced
        self.scope: object = None
        self.context = machine.context()
        self.pages: list[int] = []  # their numbers
        self.first_tags: list[int] = []  # their addresses
        self.holds_given = 0  # and not yet removed. They keep their tags in the run's pages
        self.has_ended = False
        # For the `Batch` that took it:
        self.batch: Any = None
        self.first_lock: Any = None

    def offset_of(self, index: int) -> int:
        return self.members[index] >> 1

    def tag_of(self, index: int) -> int:
        first = self.first_tags[index // layout.TAGS_PER_PAGE]
        return first + 8 * (index % layout.TAGS_PER_PAGE)

    def index_of(self, key: int) -> int:
        """Of the member with this key, or -1. One that has a `Hold` is not found."""
        if key < self.key or layout.kind_of(key) != layout.kind_of(self.key):
            return -1
        wanted = (key - self.key) >> 8 << 1
        low, high = 0, self.count
        while low < high:
            middle = (low + high) >> 1
            if self.members[middle] < wanted:
                low = middle + 1
            else:
                high = middle
        return low if low < self.count and self.members[low] == wanted else -1
