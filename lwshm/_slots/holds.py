"""A holder's private index of what it holds and awaits, over the tags in its slot."""

from typing import Any

from .._memory import layout
from .._system import machine
from .._system.unpatched import thread
from ..errors import LimitError
from . import tags
from .slots import Slots, Waiter


class Level:
    """A request's share of a hold that may be nested."""

    def __init__(self) -> None:
        self.seen = False  # the caller has been told that it holds the lock


class Hold:
    """One tag of the slot, and what only its owner needs to know about that lock."""

    def __init__(self, holder_id: int, tag: int, in_slot: bool) -> None:
        self.holder_id = holder_id
        self.tag = tag  # its address
        self.in_slot = in_slot
        self.next: Hold | None = None
        self.key = 0  # 0 while vacant
        self.depth = 0  # 0 while the lock is being taken; more than 1 when nested
        self.asked = 0  # the mode that the caller asked for
        self.mode = 0  # the mode that the word has granted: WRITE for everyone, under a notice
        self.seen = 0  # the watched part of the state, while it waits for a change in that
        self.owner_died = False
        self.notice = False  # to be left in the word on release
        self.repairing = False  # on_owner_death is running
        self.handling: BaseException | None = None  # when the notice arrived
        self.waiter: Waiter | None = None  # lent to the operation under way
        self.scope: object = None  # keeps the lock's memory and segment alive
        self.levels: list[Level | None] | None = None  # one for each depth, once a request has one
        self.block: Any = None  # weakly, the `hold()` that has this permit and has yet to end
        self.taken_within = 0  # of a permit: others that its block has acquired, and not released
        # For the fast paths:
        self.plain = False  # nothing has happened to it but an entry
        self.word_before = self.word_after = 0  # around the entry, had there been no queue
        self.thread = 0  # its holder's, in a holder's first hold
        self.others = 0  # there too: never fewer than the other holds in use

    def is_shelved(self) -> bool:
        return self.key & 1 != 0

    def nest(self) -> None:
        self.depth += 1
        if self.levels is not None:
            self.levels.append(None)

    def unnest(self) -> None:
        """A release means the newest level that the caller knows it has."""
        self.depth -= 1
        if self.levels:
            known = [at for at, level in enumerate(self.levels) if level is None or level.seen]
            del self.levels[known[-1] if known else -1]


class Holder:
    """A thread, an asyncio task or a detached hold, as one segment knows it.

    A signal handler or a `__del__` may take and release locks between any two calls here.
    """

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        self.waiter = Waiter()
        self.thread = machine.current_thread()
        self.tid = machine.thread_id()
        self.ident = thread.get_ident()  # which a fork leaves as it is
        self.generation = machine.generation()
        self.registry: Any = None  # the `Registry` that it is one of
        self.retired = False  # its thread has ended, or belongs to the parent of this process
        self.first = Hold(0, 0, True)  # heads the tags in the slot, which are searched in turn
        self.paged: dict[int, Hold] = {}  # by spread key
        self.vacant: list[Hold] = []  # of the paged ones
        self.positions = 0  # tags opened so far, in the slot and in pages
        self.pages: dict[int, int] = {}  # addresses, by page number
        self.shelved: dict[int, list[Hold]] = {}  # permits, by their semaphore's key
        self.shelvings = 0  # so far
        self.choosing = False  # a policy of the user's is running
        self.gave_up = 0  # the key of the last lock that an exception took from it
        self.is_secondary = False  # its waits stall the holds of another holder too
        # A thread's:
        self.deputy: Holder | None = None  # acts for a signal handler that interrupts this one
        self.entrants: list[Holder] = []  # detached holds that it is in the middle of taking
        self.tasks: dict[Any, Holder] = {}
        self.latest: Holder | None = None  # the last of those to begin a block
        self.spare: Holder | None = None  # for its next task; it has no slot
        self.doorbell: Any = None
        self.is_orphan = False  # it has ended, and its slot stays for the sake of its permits
        # A task's:
        self.task: Any = None
        self.loop_thread: Holder | None = None  # its thread
        self.ending: Any = None  # the holders, this among them, that its end will unregister
        self.is_reusable = False  # nothing refers to it but its thread and its task's hook
        self.blocks: dict[int, list[object]] = {}  # by key: the frames of each open `async with`
        self.sole_key = 0  # with `sole_frame`, an only block, until `open_blocks` puts it there
        self.sole_frame: object = None

    def claim_slot(self) -> None:
        self.slots.claim(self.waiter, self.registry)
        if self.positions:  # it has served another task, in another slot
            self.first.holder_id = self.waiter.id
            self.first.tag = tags.open_position(self.slots.arena, self.waiter.id, 0, self.pages)
        else:
            self.first = self.open_tag()
        self.first.thread = self.thread

    def is_retired(self) -> bool:
        """For after any code of the user's, which may have forked and run no hook."""
        if not self.retired and self.generation != machine.generation():
            self.registry.check_fork()
        return self.retired

    def add_task(self, task: Any, holder: "Holder") -> None:
        # No fast paths meanwhile, since a plain call may be meant for a task's hold.
        self.first.thread = holder.first.thread = 0
        holder.task, holder.loop_thread = task, self
        self.tasks[task] = holder

    def leave_task(self) -> None:
        thread = self.loop_thread
        if thread is not None:
            thread.tasks.pop(self.task, None)
            if thread.latest is self:
                thread.latest = None
            if not thread.tasks:
                thread.first.thread = thread.thread
        if self.ending is not None:
            self.ending.pop(self, None)
        self.task = self.loop_thread = self.ending = None

    def open_blocks(self) -> dict[int, list[object]]:
        if self.sole_frame is not None:
            blocks: list[object] = [(self.sole_frame, None)]
            if self.sole_frame is not None:  # a finalizer may have ended it just now
                self.blocks[self.sole_key], self.sole_frame = blocks, None
        return self.blocks

    def with_deputies(self) -> list["Holder"]:
        return [self] if self.deputy is None else [*self.deputy.with_deputies(), self]

    def with_dependants(self) -> list["Holder"]:
        return [*self.tasks.values(), *self.with_deputies()]

    def acting_for(self, key: int) -> "Holder":
        """The innermost deputy that holds this lock, or else this holder."""
        if self.deputy is not None:
            deputy = self.deputy.acting_for(key)
            hold = deputy.find(key)
            if hold is not None and hold.depth:
                return deputy
        return self

    def detach(self) -> None:
        """From now on, what it holds belongs to no thread and no task."""
        self.thread = self.first.thread = 0
        self.leave_task()
        self.slots.disown(self.waiter)

    def is_idle(self) -> bool:
        return not (self.first.key or self.first.others)

    def find(self, key: int) -> Hold | None:
        hold: Hold | None = self.first
        while hold is not None:
            if hold.key == key:
                return hold
            hold = hold.next
        if self.positions > layout.INLINE_TAGS:
            return self.paged.get(spread(key))
        return None

    def add(self, key: int) -> Hold:
        hold: Hold | None = self.first
        if not self.first.key:
            self.first.key = key
            return self.first
        self.first.others += 1
        while hold is not None:
            if not hold.key:
                hold.key = key
                return hold
            hold = hold.next
        try:
            hold = self.vacant.pop() if self.vacant else self.open_tag()
        except (LimitError, OSError):
            self.first.others -= 1
            raise
        hold.key = key
        if hold.in_slot:
            hold.next, self.first.next = self.first.next, hold
        else:
            self.paged[spread(key)] = hold
        return hold

    def open_tag(self) -> Hold:
        position = self.positions
        if position >= layout.MAX_HOLDS:
            raise LimitError(
                f"a thread can hold {layout.MAX_HOLDS:,} locks of one segment; release some first"
            )
        self.positions = position + 1
        try:
            tag = tags.open_position(self.slots.arena, self.waiter.id, position, self.pages)
        except OSError:
            if self.positions == position + 1:
                self.positions = position
            raise
        hold = Hold(self.waiter.id, tag, position < layout.INLINE_TAGS)
        machine.hide_from_collector(hold)  # there can be a million; `remove` breaks their cycles
        return hold

    def remove(self, hold: Hold) -> None:
        hold.depth = hold.taken_within = 0
        hold.repairing = False
        hold.scope = hold.levels = hold.handling = hold.block = None
        key = hold.key
        # First, or an interrupt here would leave a keyless hold for `find`, and none could end it.
        was_paged = not hold.in_slot and self.paged.pop(spread(key), None) is not None
        hold.key = 0
        if was_paged:
            self.vacant.append(hold)
        if key and hold is not self.first:
            self.first.others -= 1

    def shelve(self, hold: Hold, key: int) -> None:
        """Hide a permit from `find`. Any thread may then take it off the shelf, and return it."""
        shelf = self.shelved.setdefault(key, [])
        if hold.key == key and hold.depth:  # a finalizer may have run just now
            self.rekey(hold, hold.tag | 1)  # unique, and odd, which no lock's key is
            shelf.append(hold)
            self.shelved[key] = shelf  # a signal handler may have cleared it away
            self.shelvings += 1

    def unshelve(self, key: int) -> Hold | None:
        """Of threads that race for a permit, one gets it."""
        try:
            return self.shelved[key].pop()
        except LookupError:
            return None

    def clear_shelf(self, key: int) -> None:
        """Only the holder's own thread may, since only it adds to one."""
        if not self.shelved.get(key):
            self.shelved.pop(key, None)

    def rekey(self, hold: Hold, key: int) -> None:
        if not hold.in_slot:
            del self.paged[spread(hold.key)]
            self.paged[spread(key)] = hold
        hold.key = key

    def all_holds(self) -> list[Hold]:
        holds = list(self.paged.values())
        hold: Hold | None = self.first
        while hold is not None:
            if hold.key:
                holds.append(hold)
            hold = hold.next
        return holds

    def lend_waiter(self, hold: Hold) -> Waiter:
        """The thread's waiter, or a second one while a request or an interrupted wait has that."""
        waiter = self.waiter
        if waiter.busy:
            hold.waiter = waiter = Waiter()
            self.slots.claim(waiter, self.registry)
            machine.store64(waiter.address + layout.SLOT_HOLDER, self.waiter.id)
            app_data = machine.load64(self.waiter.address + layout.SLOT_APP_DATA)
            machine.store64(waiter.address + layout.SLOT_APP_DATA, app_data)
        hold.waiter = waiter
        waiter.busy = True
        waiter.stalls = 0
        return waiter

    def take_back_waiter(self, hold: Hold) -> None:
        waiter = hold.waiter
        if waiter is not None:
            waiter.busy = False
            if waiter is not self.waiter:
                self.slots.free(waiter)
        hold.waiter = None

    def retire(self) -> None:
        """Forget every hold, and leave shared memory alone."""
        self.retired = True
        self.thread = self.first.thread = 0
        for hold in self.all_holds():
            hold.waiter = None
            self.remove(hold)
        self.leave_task()
        self.spare = self.doorbell = self.registry = self.sole_frame = None
        self.blocks.clear()


def spread(key: int) -> int:
    """A dict hashes an int by its low bits, which all the keys of an array have in common."""
    return key ^ key >> 10
