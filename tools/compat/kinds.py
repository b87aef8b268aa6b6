"""Every kind of lock in every place, as expressions for a peer. No two share a word.

`lwshm.sync` is absent: its locks have no names, and a pickle need not load in another release.
"""

import pytest

_TOLD = "on_owner_death=repair"

MUTEXES = {
    **{f"mutex{n}": f"segment.mutex('mutex{n}', size={n}, {_TOLD})" for n in (4, 2, 1)},
    **{f"file-mutex{n}": f"table.mutex({8 * n}, size={n}, {_TOLD})" for n in (4, 2, 1)},
    **{f"array{n}": f"segment.mutexes('array{n}', 9, size={n}, {_TOLD})[7]" for n in (4, 2, 1)},
    "file-array": f"table.mutexes(9, offset=1024, stride=24, {_TOLD})[7]",
    "buffer-mutex": f"segment.region(segment.buffer('words', 64)).mutex(12, {_TOLD})",
    "recursive": f"segment.mutex('recursive', recursive=True, {_TOLD})",
    **{
        f"{type(key).__name__}-key": f"segment.mutexes('keyed', 1009, {_TOLD}).for_key({key!r})"
        for key in ("é", b"\xff", -255)
    },
}
CONDITIONS = {
    "monitor": f"segment.monitor('monitor', {_TOLD})",
    "file-monitor": f"table.monitor(64, {_TOLD})",
    "condition": f"segment.condition('condition', segment.mutex('beneath', {_TOLD}))",
    "file-condition": f"table.condition(72, table.mutex(76, {_TOLD}))",
}
RWLOCKS = {
    "rwlock": f"segment.rwlock('rwlock', {_TOLD})",
    "file-rwlock": f"table.rwlock(80, {_TOLD})",
    "rwlocks": f"segment.rwlocks('rwlocks', 9, {_TOLD})[7]",
    "file-rwlocks": f"table.rwlocks(9, offset=2048, stride=12, {_TOLD})[7]",
}
SEMAPHORES = {  # with no permit at first
    "semaphore": "segment.semaphore('semaphore', 0)",
    "file-semaphore": "table.semaphore(88)",
}
EXCLUSIVE = MUTEXES | CONDITIONS | {label: f"{rw}.writer" for label, rw in RWLOCKS.items()}

BARE_CONDITION = "segment.condition('bare')"  # its own mutex takes no repair
EVENT = "segment.event('event')"
BARRIER = "segment.barrier('barrier', 2)"
WORDS = [f"table.word({128 + 8 * n}, {n})" for n in (1, 2, 4, 8)]
LIST = "segment.linked_list('list', 600, 5)"
TABLE = "segment.hash_table('table', 600, 5, 7)"
DATA = "table.buf[3072:]"  # clear of every word


def each(kinds, *labels):
    """Runs a test on these kinds, or on all."""
    labels = labels or list(kinds)
    return pytest.mark.parametrize("kind", [kinds[label] for label in labels], ids=labels)
