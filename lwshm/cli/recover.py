"""`lwshm recover`: clearing up after the dead now, instead of when their locks are next wanted."""

from dataclasses import dataclass

import click

from .._handles import location
from .._memory import layout
from .._names.attachment import Attachment
from .._names.catalogue import Entry
from .._names.key_names import Names
from .._protocol import locking, survey
from ..segment import Segment, attachment_of
from . import observer, segments
from .wording import counted, quoted

# Creating nothing, this only consents to another user's segment. The file's own mode decides.
_SHARING_MODE = 0o660
_KEYED_WORDS = {
    layout.KIND_KEYED_MUTEXES: layout.KIND_MUTEX,
    layout.KIND_KEYED_RWLOCKS: layout.KIND_RWLOCK,
}


@dataclass(frozen=True)
class Recovered:
    locks: tuple[str, ...]  # that the dead held or awaited
    slots: int  # taken back


def recover_segment(attachment: Attachment) -> Recovered:
    """Mends only words that the catalogue vouches for: a file's path may be another's by now.

    Once the dead have no tag, the next user of any other word mends it, and gets the notice.
    """
    slots, arena = attachment.slots, attachment.arena
    keys = sorted(
        key
        for key, found in survey.of_every_lock(slots).items()
        if not all(participant.alive for participant in (*found.holders, *found.waiters))
    )
    names = Names(slots.history)
    names.entries()  # before any write, in case the catalogue is damaged
    freed = sum(map(slots.take_back, range(1, slots.used() + 1)))
    for key in keys:
        entry = None if layout.region_of(key) else _entry_at(names, layout.offset_of(key))
        if entry is not None and _kind_in(entry) == layout.kind_of(key):
            group = layout.make_key(0, entry.payload, layout.kind_of(key))
            word = location.word_for(key, attachment.scope, arena.base, names.of(key), group)
            locking.audit_unheld(word)
    attachment.registry.unregister_if_idle()  # or this would leave a dead slot of its own
    # A monitor or a condition is two words under one name.
    return Recovered(tuple(dict.fromkeys(map(names.label_of, keys))), freed)


def _entry_at(names: Names, offset: int) -> Entry | None:
    return names.entry_at(offset) or names.table_at(offset)


def _kind_in(entry: Entry) -> int:
    return _KEYED_WORDS.get(entry.shape.kind, entry.shape.kind)


@click.command()
@segments.argument
def recover(name: str) -> None:
    """Clear away the holds, waits and slots of the dead.

    Locks do this for themselves when they are next wanted. The next holder is still told of the
    death, and a holder that is alive keeps its lock, even if it is stopped.

    \b
    Examples:
      lwshm recover shop
    """
    observer.look(name)  # first, since opening would wait for a creator that is stopped
    with Segment(name, create=False, mode=_SHARING_MODE) as segment:
        cleared = recover_segment(attachment_of(segment))
    for lock in cleared.locks:
        click.echo(f"Cleared the dead from {quoted(lock)}.")
    if cleared.slots:
        click.echo(f"Took back {counted(cleared.slots, 'slot')}.")
    elif not cleared.locks:
        click.echo(f"Segment {name!r} has nothing to recover.")
