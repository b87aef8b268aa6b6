"""`steps.enter` and `steps.leave` for holds that have no `Hold`: those of a run, and of a kernel.

They write what those do, in the same order. Like the other fast paths they need the native machine,
and leave any lock with a queue or a notice to the full path.
"""

from .._holders.holds import HoldTable
from .._holders.runs import HAS_HOLD, Run
from .._memory import layout
from .._system import machine
from .._words.word import Word

LOOK_AHEAD = 8  # words to fetch early: in a large array, few are cached


class RunEntry:
    """The locks that a run has yet to take. `word` is the array's first."""

    word: Word
    stride: int
    positions: list[int]
    shift: int  # from one of those to the array's own
    at: int
    end: int

    def enter_free(self, holds: HoldTable, run: Run, may_hold_some: bool) -> None:
        """Until a lock cannot be had at once, or the run's last page is full."""
        word, attrs, mode, holder_id = self.word, self.word.attrs, run.mode, holds.waiter.id
        at, count = self.at, run.count
        end = min(self.end, at + len(run.first_tags) * layout.TAGS_PER_PAGE - count)
        if at == end or attrs.scope.is_closing:
            return
        tag, size, base, stride = run.tag_of(count), word.size, word.address, self.stride
        first_entry = attrs.first_read if mode == layout.READ else attrs.first_write
        first_entry += attrs.per_id * holder_id
        while at < end:
            if at + LOOK_AHEAD < self.end:
                machine.prefetch(base + (self.positions[at + LOOK_AHEAD] + self.shift) * stride)
            offset = (self.positions[at] + self.shift) * stride
            key = layout.key_plus(run.key, offset)
            if may_hold_some and holds.tag_of(key):
                break
            value = machine.load(base + offset, size)
            if value and not (mode == layout.READ and has_room_to_read(value)):
                break
            stepping = layout.make_tag(key, mode, layout.STEPPING)
            if not step_in(base + offset, size, value, first_entry, tag, stepping):
                break
            run.members[count] = offset << 1
            at, count, tag = at + 1, count + 1, tag + 8
        holds.others += count - run.count
        self.at, run.count = at, count


def step_in(word: int, size: int, value: int, share: int, tag: int, stepping: int) -> bool:
    """If the word still has this value, add the holder's share: all of it, or one reader."""
    machine.store64(tag, stepping)
    if not machine.cas(word, size, value, value + share):
        machine.store64(tag, 0)
        return False
    machine.store64(tag, stepping - layout.STEPPING + layout.HELD)
    return True


def step_out(word: int, size: int, share: int, tag: int, stepping: int) -> bool:
    """On False, `steps.leave` must follow. It goes on from STEPPING."""
    value = machine.load(word, size)
    is_shared = layout.mode_of(stepping) == layout.READ and value != 0 and has_room_to_read(value)
    if value != share and not is_shared:
        return False
    machine.store64(tag, stepping)
    if not machine.cas(word, size, value, value - share):
        return False
    machine.store64(tag, 0)
    return True


def has_room_to_read(value: int) -> bool:
    return not layout.tail_of(value) and layout.state_of(value) < layout.MAX_READERS


def leave_free(word: Word, holds: HoldTable, run: Run) -> None:
    """From the last member back, until one needs the full path. `word` is the array's first."""
    mode, size, base, count, tag = run.mode, word.size, word.address, run.count, 0
    first_entry = word.attrs.first_read if mode == layout.READ else word.attrs.first_write
    first_entry += word.attrs.per_id * holds.waiter.id
    in_page = 0
    while count and not run.members[count - 1] & HAS_HOLD:
        if not in_page:
            tag, in_page = run.tag_of(count - 1), (count - 1) % layout.TAGS_PER_PAGE + 1
        offset = run.offset_of(count - 1)
        stepping = layout.make_tag(layout.key_plus(run.key, offset), mode, layout.STEPPING)
        if not step_out(base + offset, size, first_entry, tag, stepping):
            break
        count, tag, in_page = count - 1, tag - 8, in_page - 1
    holds.others -= run.count - count
    run.count = count
