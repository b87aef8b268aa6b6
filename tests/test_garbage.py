"""Stray writes anywhere in the stored format end in a repair or an LwshmError.

Never in a crash, another exception or a hang. Exclusion is not checked: a write that frees a held
word has broken it already. Set LWSHM_GARBAGE to a number of examples for a longer search.
"""

import contextlib
import faulthandler
import mmap
import os
import struct
import sys
import threading
import uuid
import warnings
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import lwshm
from lwshm import layout

from support import PATIENCE, Child, in_thread, shm_path, try_lock, wait_until

EXAMPLES = int(os.environ.get("LWSHM_GARBAGE", 10))
SLOTS = 8
FUTEX_FLAGS = layout.SLOT_EVENT + 8  # four bytes of glibc's sem_t
ROWS = layout.INLINE_RECORDS + 4  # holding them all takes a page of records

# Without shrinking: the examples are small, and a hang would be waited out again at each step.
seeded = settings(
    max_examples=EXAMPLES, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)

# Random bits seldom get past the first check, so most garbage is made to look almost right.
ids = st.integers(0, SLOTS + 1) | st.integers(layout.MAX_WAITERS - 1, 0xFFFF)
halves = ids | st.sampled_from([layout.UNLINKED, layout.LINKING, layout.FROZEN])
words = st.builds(layout.make_word, halves, halves) | st.integers(0, 2**32 - 1)
values = st.one_of(
    st.integers(0, SLOTS + 1),
    st.sampled_from([2**31, 2**32 - 1, layout.MAX_OFFSET, 2**63 - 1, 2**63, 2**64 - 1]),
    st.integers(-2, 128).map(lambda n: layout.heap_offset(SLOTS) + layout.HEAP_ALIGNMENT * n),
    st.builds(layout.make_place, st.integers(0, 4), ids, st.integers(0, 3)),
    st.binary(min_size=8, max_size=8).map(lambda data: int.from_bytes(data, "little")),
)
garbage = st.one_of(
    st.tuples(st.just("store"), values),
    st.tuples(st.just("flip"), st.integers(0, 63)),
    st.tuples(st.just("spill"), st.binary(min_size=1, max_size=64)),
)


def writes(offsets):
    """Each is which of the scene's targets to hit, where in it, and with what."""
    return st.lists(
        st.tuples(st.integers(0, 7), st.sampled_from(offsets), garbage), min_size=1, max_size=4
    )


class Scene:
    """A segment in use, with a raw view of its bytes. It lives in a child process."""

    def __init__(self, name, side, in_file=False):
        self.segment = segment = lwshm.Segment(name, max_waiters=SLOTS)
        self.region = segment.map_file("table.bin", size=64)
        self.rows = segment.mutexes("rows", ROWS, patience=0)
        segment.mutex("mutex")
        segment.rwlock("rwlock")
        method = "mutex" if side == "mutex" else "rwlock"
        if in_file:
            whole = getattr(self.region, method)(0, patience=0)
        else:
            whole = getattr(segment, method)(method, patience=0)
        self.lock = whole if side == "mutex" else getattr(whole, side)
        self.rival = whole if side == "mutex" else whole.writer
        self.curtain = threading.Event()
        self.parties = []
        self.spared = set()
        self.threads_before = threading.active_count()

    def map(self):
        with open(shm_path(self.segment.name), "r+b") as file:
            self.memory = mmap.mmap(file.fileno(), 0)

    def load(self, offset):
        return struct.unpack_from("=Q", self.memory, offset)[0]

    def damage(self, targets, writes):
        for target, offset, (how, what) in writes:
            offset += targets[target % len(targets)]
            if how == "flip":
                what = self.load(offset) ^ 1 << what
            data = what if how == "spill" else struct.pack("=Q", what)
            data = bytes(
                self.memory[position] if position in self.spared else byte
                for position, byte in enumerate(data, offset)
            )
            self.memory[offset : offset + len(data)] = data

    def set_up(self, state, hold=None):
        hold = hold or self.lock.hold
        if state == "abandoned":
            Child(lambda _: (hold().__enter__(), os._exit(0))).reap()
        elif state == "idle":
            self.start(hold, keep=False).wait(PATIENCE)
        else:
            self.start(hold).wait(PATIENCE)
        if state == "queued":
            for count, lock in enumerate((self.rival, self.lock, self.rival), 1):
                self.start(lock.hold)
                wait_until(lambda count=count: len(self.lock.waiters()) == count)
            # Sleepers keep calling glibc, which aborts if these change after lwshm's check.
            flags = [layout.slot_offset(n + 1) + FUTEX_FLAGS for n in range(SLOTS)]
            self.spared = {start + byte for start in flags for byte in range(4)}
        self.map()

    def start(self, hold, keep=True):
        """A thread that stays until the curtain, and then locks once more."""
        ready = threading.Event()

        def play():
            with hold():
                if keep:
                    ready.set()
                    self.curtain.wait()
            ready.set()
            self.curtain.wait()
            with hold():
                pass

        self.parties.append(in_thread(play))
        return ready

    def look_and_try(self):
        lock = self.lock
        return [
            *(lock.locked, lock.holders, lock.waiters, self.segment.snapshot),
            lambda: try_lock(lock),
            lambda: enter(self.rival.hold(timeout=0.002), lwshm.LockTimeoutError),
        ]

    def use_everything(self):
        segment = self.segment
        return [
            lambda: enter(self.rival),
            lambda: enter(self.lock),
            lambda: enter(self.rows.hold(*range(ROWS))),
            lambda: enter(segment.mutex("mutex")),
            lambda: enter(segment.rwlock("rwlock").reader),
            lambda: enter(segment.mutexes("rows", ROWS)[0]),
            lambda: enter(segment.mutex("a new name")),
            lambda: segment.buffer("a new buffer", 10_000).tobytes(),
            lambda: enter(segment.map_file("another.bin", size=64).mutex(0)),
            lambda: enter(lwshm.Segment(segment.name).mutex("mutex")),
            segment.snapshot,
        ]

    def play_out(self, *tolerated):
        """Use the segment around its parties, after them, and from a new process."""

        def call_each(functions):
            for function in functions:
                with contextlib.suppress(*tolerated):
                    function()

        call_each(self.look_and_try())
        self.curtain.set()
        call_each([party.result for party in self.parties])
        wait_until(lambda: threading.active_count() == self.threads_before)
        call_each(self.use_everything())
        newcomer = Child(lambda _: call_each(self.use_everything()))
        try:
            newcomer.result()
        finally:
            newcomer.end()
        call_each([self.segment.close])

    def slots(self):
        return [layout.slot_offset(n) for n in range(1, self.load(layout.SLOTS_USED) + 2)]

    def links(self, start, count):
        table = memoryview(self.memory)[start : start + 8 * count].cast("Q")
        return [start + 8 * position for position, link in enumerate(table) if link]

    def name_links(self):
        return self.links(layout.NAME_ROOTS, 1 << layout.NAME_ROOT_BITS)


def enter(block, *tolerated):
    with contextlib.suppress(*tolerated), block:
        pass


def survives(script, *arguments):
    """Runs `script(scene)` in a process of its own, which must return."""

    def run(_):
        warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
        unraisable = []
        sys.unraisablehook = lambda event: unraisable.append(repr(event.exc_value))
        threading.Timer(PATIENCE / 2, faulthandler.dump_traceback, [2]).start()
        script(Scene(name, *arguments))
        assert not unraisable

    name = f"test-{uuid.uuid4().hex}"
    child = Child(run)
    try:
        child.result()
    finally:
        child.end()
        for path in (shm_path(name), "table.bin", "another.bin"):
            Path(path).unlink(missing_ok=True)


sides = st.sampled_from(["mutex", "writer", "reader"])
any_state = st.sampled_from(["queued", "held", "idle", "abandoned"])
every_state = pytest.mark.parametrize("state", ["idle", "held", "queued", "abandoned"])


@every_state
@seeded
@given(side=sides, word=words)
def test_a_lock_word_is_repaired(state, side, word):
    def script(scene):
        scene.set_up(state)
        scene.region.buf[: layout.WORD_SIZE] = struct.pack("=I", word)
        scene.play_out()

    survives(script, side, True)


@every_state
@seeded
@given(side=sides, writes=writes([*range(0, layout.SLOT_PID + 8, 8), layout.SLOT_RECORDS]))
def test_slots(state, side, writes):
    def script(scene):
        scene.set_up(state)
        scene.damage(scene.slots(), writes)
        scene.play_out(lwshm.LwshmError)

    survives(script, side)


@seeded
@given(side=sides, writes=writes(range(layout.SLOT_EVENT, layout.SLOT_EVENT + 28, 4)))
def test_the_semaphores_of_sleepers(side, writes):
    def script(scene):
        scene.set_up("queued")
        scene.damage(scene.slots(), writes)
        scene.play_out(lwshm.LwshmError)

    survives(script, side)


@seeded
@given(side=st.sampled_from(["mutex", "writer"]), flags=st.binary(min_size=4, max_size=4))
def test_futex_flags_damaged_before_a_sleep_and_before_a_post(side, flags):
    def script(scene):
        scene.set_up("held")
        request = scene.lock.request()
        slot = layout.slot_offset(scene.segment.domain.get_waiter().id)
        stray_write = [(0, FUTEX_FLAGS, ("spill", flags))]
        scene.damage([slot], stray_write)
        assert not request.wait(0.005)
        scene.damage([slot], stray_write)
        scene.memory[slot + layout.SLOT_EVENT + 4] = 1  # a sleeper, so that a post would wake it
        scene.curtain.set()
        wait_until(request.poll)
        scene.lock.release()
        scene.play_out()

    survives(script, side)


@seeded
@given(state=st.sampled_from(["held", "idle", "abandoned"]), writes=writes(range(0, 48, 8)))
def test_record_pages(state, writes):
    def script(scene):
        scene.set_up(state, lambda: scene.rows.hold(*range(ROWS)))
        scene.lock = scene.rival = scene.rows[ROWS - 1]
        (slot,) = [slot for slot in scene.slots() if scene.load(slot + layout.SLOT_PAGES)]
        page = scene.load(slot + layout.SLOT_PAGES)
        scene.damage([page, page, slot + layout.SLOT_RECORDS_USED], writes)
        scene.play_out(lwshm.LwshmError)

    survives(script, "mutex")


@seeded
@given(state=any_state, to_links=writes([0]), to_entries=writes(range(0, 64, 8)))
def test_the_name_trie(state, to_links, to_entries):
    def script(scene):
        scene.set_up(state)
        links = scene.name_links()
        scene.damage([scene.load(link) for link in links], to_entries)
        scene.damage(links, to_links[1:])
        scene.play_out(lwshm.LwshmError)

    survives(script, "mutex")


@seeded
@given(state=any_state, writes=writes(range(0, 32, 8)))
def test_the_region_table(state, writes):
    def script(scene):
        scene.set_up(state)
        (link,) = scene.links(layout.REGION_TABLE, layout.MAX_REGIONS + 1)
        scene.damage([link, scene.load(link)], writes)
        scene.play_out(lwshm.LwshmError)

    survives(script, "mutex", True)


COUNTERS = [
    layout.HEAP_TOP,
    layout.LAST_PROCESS,
    layout.SLOTS_USED,
    layout.CATALOGUE_LOCK,
    layout.LAST_TICKET,
]


@pytest.mark.parametrize(
    "offsets", [range(0, layout.HEAP_TOP, 4), COUNTERS], ids=["fixed", "counters"]
)
@seeded
@given(state=any_state, side=sides, data=st.data())
def test_the_header(offsets, state, side, data):
    chosen = data.draw(writes(offsets))

    def script(scene):
        scene.set_up(state)
        scene.damage([0], chosen)
        scene.play_out(lwshm.LwshmError)

    survives(script, side)
