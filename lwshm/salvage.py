"""Clearing up after the dead now, instead of when their locks are next wanted."""

from dataclasses import dataclass

from . import layout, locking, sites, standing
from .attachment import Attachment
from .naming import Names


@dataclass(frozen=True)
class Salvage:
    locks: tuple[str, ...]  # that the dead held or awaited
    slots: int  # taken back


def salvage(attachment: Attachment) -> Salvage:
    """Mends only words that the catalogue vouches for: a file's path may be another's by now.

    Once the dead have no record, the next user of any other word mends it, and gets the notice.
    """
    slots, arena = attachment.slots, attachment.arena
    keys = sorted(
        key
        for key, found in standing.survey_all(slots).items()
        if not all(seat.alive for seat in (*found.holders, *found.waiters))
    )
    names = Names(arena)
    names.entries()  # before any write, in case the catalogue is damaged
    freed = sum(map(slots.take_back, range(1, slots.used() + 1)))
    for key in keys:
        entry = None if layout.region_of(key) else names.entry_at(layout.offset_of(key))
        if entry is not None and entry.shape.kind == layout.kind_of(key):
            locking.look_over(sites.word_for(key, attachment.scope, arena.base))
    attachment.waiters.dismiss_if_idle()  # or this would leave a dead slot of its own
    # A monitor or a condition is two words under one name.
    return Salvage(tuple(dict.fromkeys(map(names.of, keys))), freed)
