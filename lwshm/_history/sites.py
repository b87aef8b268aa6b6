"""Tracing: the line at which a lock is acquired, and perhaps the whole stack.

The command switches it on by a lease, which it keeps renewing. So it ends even if that is killed.
"""

from typing import Any

from .._memory import layout
from .._memory.arena import Arena
from .._system import event_loops, frames, machine
from . import storage, texts
from .sheets import Sheet
from .storage import History
from .texts import TextTable

LEASE = 1_000_000_000
LONGEST_LEASE = 10 * LEASE  # a later end is from before a reboot
MOST_KNOWN = 4096  # since a program can make code without end
DEEPEST = 128
# They take a lock for their caller.
WRAPPERS = "contextlib", "multiprocessing.sharedctypes", "multiprocessing.heap"


class Site:
    def __init__(self, text: str, room: int, code: object) -> None:
        self.data = texts.encoded(text, room)
        self.number = texts.number_of(self.data)
        self.code = code  # so that no other gets its id
        self.frame = ""  # of a line: as a stack has it
        self.is_users = False


_lines: dict[int, Site] = {}  # by `place_of`
_stacks: dict[int, Site] = {}


def renew_lease(arena: Arena, clock_offset: int, with_stacks: bool) -> None:
    now = machine.now() - clock_offset
    if with_stacks:
        arena.store(layout.STACKS_UNTIL, now + LEASE)
    arena.store(layout.TRACE_UNTIL, now + LEASE)


def is_leased(arena: Arena, field: int, now: int) -> bool:
    """It clears one that has ended, since the fast paths only ask whether there is any."""
    until = arena.load(field)
    if now < until <= now + LONGEST_LEASE:
        return True
    if until:
        arena.cas(field, until, 0)
    return False


def capture(history: History, clock_offset: int) -> int:
    """The caller's site, as in STAMP_SITE. 0 if tracing is off."""
    if not (history.address and machine.load64(history.switch)):
        return 0
    now = machine.coarse_now() - clock_offset
    if not (is_leased(history.arena, layout.TRACE_UNTIL, now) or history.always_traces):
        return 0
    try:
        return record(history, now)
    except RecursionError:  # with tracing off, this acquire would have needed no frame
        return 0


def record(history: History, now: int) -> int:
    frame = users_frame()
    lines = None if frame is None else line_table(history, True)
    if lines is None:
        return 0
    line, stack_number = line_at(frame), 0
    lines.put(line.data, line.number)
    if is_leased(history.arena, layout.STACKS_UNTIL, now):
        stack, stacks = stack_from(frame), stack_table(history, True)
        if stacks is not None:
            stacks.put(stack.data, stack.number)
            stack_number = stack.number
    return line.number << 32 | stack_number


def name_task(sheet: Sheet, position: int) -> None:
    """For a hold that is traced."""
    cell, task = sheet.task_cell(position), event_loops.running_task()
    if cell and task is not None and hasattr(task, "get_name"):
        data = texts.encoded(str(task.get_name()), layout.TASK_TEXT_SIZE - 8)
        texts.write(cell, data, texts.number_of(data))
    elif cell:
        machine.store64(cell, 0)


def users_frame() -> Any:
    frame = machine.own_frame()
    while frame is not None and not line_at(frame).is_users:
        frame = frame.f_back
    return frame


def place_of(frame: Any) -> int:
    instruction: int = frame.f_lasti
    return (
        layout.mixed(machine.identity(machine.code_of(frame))) + (instruction + 1)
        & layout.WORD_MASK
    )


def line_at(frame: Any) -> Site:
    place = place_of(frame)
    line = _lines.get(place)
    if line is None:
        code, names = machine.code_of(frame), frame.f_globals
        text = f"{code.co_filename}:{frame.f_lineno}"
        line = Site(text, layout.LINE_SIZE - 8, code)
        line.frame = f"{code.co_name} ({text.rpartition('/')[2]})"
        is_ours = frames.is_library(names.get("__package__"))
        line.is_users = not is_ours and names.get("__name__") not in WRAPPERS
        remember(_lines, place, line)
    return line


def stack_from(innermost: Any) -> Site:
    place, frame, depth = 0, innermost, 0
    while frame is not None and depth < DEEPEST:
        place, frame, depth = layout.mixed(place) ^ place_of(frame), frame.f_back, depth + 1
    stack = _stacks.get(place)
    if stack is None:
        lines: list[Site] = []
        names: list[str] = []
        frame, room = innermost, layout.STACK_SIZE - 8
        while frame is not None and len(lines) < DEEPEST:
            line, frame = line_at(frame), frame.f_back
            lines.append(line)
            room -= len(texts.encoded(line.frame, layout.STACK_SIZE)) + 1
            if room >= 0:
                names.append(line.frame)
        stack = Site("\0".join(reversed(names)), layout.STACK_SIZE - 8, lines)
        remember(_stacks, place, stack)
    return stack


def remember(known: dict[int, Site], place: int, site: Site) -> None:
    if len(known) >= MOST_KNOWN:
        known.clear()
    known[place] = site


def line_table(history: History, may_make: bool) -> TextTable | None:
    if history.lines is None:
        link = layout.HISTORY_LINES
        history.lines = table_at(history, link, layout.LINE_CELLS, layout.LINE_SIZE, may_make)
    return history.lines


def stack_table(history: History, may_make: bool) -> TextTable | None:
    if history.stacks is None:
        link = layout.HISTORY_STACKS
        history.stacks = table_at(history, link, layout.STACK_CELLS, layout.STACK_SIZE, may_make)
    return history.stacks


def table_at(
    history: History, link: int, cells: int, size: int, may_make: bool
) -> TextTable | None:
    arena, length = history.arena, layout.BLOCK_START + cells * size
    if may_make:
        offset = storage.provide(history, history.offset + link, length)
    else:
        offset = storage.follow(arena, history.offset + link, length)
    return TextTable(arena.base + offset + layout.BLOCK_START, cells, size) if offset else None


def line_of(history: History, site: int) -> str | None:
    lines = line_table(history, False) if site else None
    return None if lines is None else lines.get(site >> 32)


def stack_of(history: History, site: int) -> list[str]:
    """From the outermost frame. Empty if it is not known."""
    stacks = stack_table(history, False) if site & 0xFFFF_FFFF else None
    text = None if stacks is None else stacks.get(site & 0xFFFF_FFFF)
    return [] if text is None else text.split("\0")
