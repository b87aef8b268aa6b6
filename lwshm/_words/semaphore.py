"""The 8-byte semaphore's word.

| field | meaning                                                              |
|-------|----------------------------------------------------------------------|
| free  | permits that can be taken                                            |
| lent  | permits that have a tag, like readers, and return with the dead's |

Every entry lends a permit. Leaving as a reader returns it, and leaving as a writer keeps it.
"""

from .._memory import layout
from .._slots.census import Census
from .word import Algorithm


class SemaphoreAlgorithm(Algorithm):
    def after_enter(self, state: int, mode: int, holder_id: int) -> int:
        free, lent = layout.free_of(state), layout.lent_of(state)
        if not free or lent >= layout.MAX_LENT_PERMITS:
            return layout.BLOCKED
        return layout.make_permits(free - 1, lent + 1)

    def after_leave(self, state: int, mode: int, holder_id: int) -> int:
        free, lent = layout.free_of(state), layout.lent_of(state)
        if not lent:
            return state
        return with_more(free, 1 if mode == layout.READ else 0, lent - 1)

    def recovered(self, state: int, census: Census) -> int:
        counted = layout.lent_of(state)
        lent = census.sharers(counted)
        return with_more(layout.free_of(state), counted - min(counted, lent), lent)


def with_more(free: int, returned: int, lent: int) -> int:
    # Only a damaged word comes near the end of its field.
    return layout.make_permits(min(free + returned, 2 * layout.MAX_FREE_PERMITS), lent)


SEMAPHORE = SemaphoreAlgorithm(layout.KIND_SEMAPHORE, 8)
