"""The fast paths for a run: `steps.enter` and `steps.leave` for one free lock after another.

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
            machine.store64(tag, layout.make_tag(key, mode, layout.STEPPING))
            if not machine.cas(base + offset, size, value, value + first_entry):
                machine.store64(tag, 0)
                break
            machine.store64(tag, layout.make_tag(key, mode, layout.HELD))
            run.members[count] = offset << 1
            at, count, tag = at + 1, count + 1, tag + 8
        holds.others += count - run.count
        self.at, run.count = at, count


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
        value = machine.load(base + offset, size)
        if value != first_entry and not (mode == layout.READ and value and has_room_to_read(value)):
            break
        stepping = layout.make_tag(layout.key_plus(run.key, offset), mode, layout.STEPPING)
        machine.store64(tag, stepping)
        if not machine.cas(base + offset, size, value, value - first_entry):
            break  # `leave` goes on from STEPPING
        machine.store64(tag, 0)
        count, tag, in_page = count - 1, tag - 8, in_page - 1
    holds.others -= run.count - count
    run.count = count
