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
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import lwshm
from lwshm._memory import layout

from helpers.processes import PATIENCE, Child, in_thread, shm_path, try_lock, wait_until
from helpers.strays import offset_of

EXAMPLES = int(os.environ.get("LWSHM_GARBAGE", 10))
SLOTS = 8
FUTEX_FLAGS = layout.SLOT_EVENT + 8  # four bytes of glibc's sem_t
SLOT_FIELDS = [*range(0, layout.SLOT_RUNG + 8, 8), layout.SLOT_TAGS]
ROWS = layout.INLINE_TAGS + 4  # holding them all takes a page of tags
OTHER_KINDS = {  # than the sides of a read-write lock
    "mutex": ("mutex", {}),
    "2-byte": ("mutex", {"size": 2}),
    "1-byte": ("mutex", {"size": 1}),
    "monitor": ("monitor", {}),
    "semaphore": ("semaphore", {}),
}

# Without shrinking: the examples are small, and a hang would be waited out again at each step.
seeded = settings(
    max_examples=EXAMPLES, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)

seeded_and_slow = settings(seeded, max_examples=max(1, EXAMPLES // 3))  # audits may be 1 s apart

# Random bits seldom get past the first check, so most garbage is made to look almost right.
ids = st.integers(0, SLOTS + 1) | st.integers(layout.MAX_WAITERS - 1, 0xFFFF)
halves = ids | st.sampled_from([layout.PARKED, layout.UNLINKED, layout.LINKING, layout.FROZEN])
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
        method, options = OTHER_KINDS.get(side, ("rwlock", {}))
        if in_file:
            whole = getattr(self.region, method)(0, patience=0, **options)
        else:
            whole = getattr(segment, method)(
                "rwlock" if method == "rwlock" else side, patience=0, **options
            )
        self.lock = getattr(whole, side) if method == "rwlock" else whole
        self.rival = whole.writer if method == "rwlock" else whole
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
            self.spare_futex_flags()
        self.map()

    def spare_futex_flags(self):
        """Sleepers keep calling glibc, which aborts if these change after lwshm's check."""
        flags = [layout.slot_offset(n + 1) + FUTEX_FLAGS for n in range(SLOTS)]
        self.spared = {start + byte for start in flags for byte in range(4)}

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
            lambda: lock.locked() if hasattr(lock, "locked") else lock.value,
            *(lock.holders, lock.waiters, self.segment.snapshot),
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
        warnings.filterwarnings("ignore", ".* was overwritten while it was held")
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


sides = st.sampled_from(["mutex", "writer", "reader", "2-byte", "1-byte", "monitor"])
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


@pytest.mark.parametrize("side", ["2-byte", "1-byte"])
@seeded
@given(state=any_state, word=words)
def test_a_small_word_is_repaired(side, state, word):
    def script(scene):
        scene.set_up(state)
        size = scene.lock.nbytes
        scene.region.buf[:size] = layout.narrow(word, size).to_bytes(size, sys.byteorder)
        scene.play_out()

    survives(script, side, True)


@seeded
@given(state=any_state, free=st.integers(0, 2) | st.integers(0, 2**32 - 1), rest=words)
def test_a_semaphores_word_is_repaired(state, free, rest):
    def script(scene):
        scene.set_up(state)
        scene.damage(
            [offset_of(scene.segment, "semaphore")], [(0, 0, ("store", free << 32 | rest))]
        )
        with contextlib.suppress(lwshm.LimitError):
            scene.lock.release()  # nothing says how many free permits the write has taken
        scene.play_out()

    survives(script, "semaphore")


@seeded_and_slow
@given(state=any_state, writes=writes(SLOT_FIELDS))
def test_the_slots_of_a_semaphore(state, writes):
    def script(scene):
        scene.set_up(state)
        scene.damage(scene.slots(), writes)
        scene.play_out(lwshm.LwshmError)

    survives(script, "semaphore")


class Sleepers:
    """Three threads that wait on a condition, a monitor, an event or a barrier."""

    def __init__(self, scene, kind):
        self.scene, self.kind, self.asleep = scene, kind, 0
        self.it = getattr(scene.segment, kind)("it", *[4] * (kind == "barrier"))
        self.threads = [in_thread(self.sleep) for _ in range(3)]
        wait_until(self.are_asleep)
        scene.spare_futex_flags()
        scene.map()

    def sleep(self):
        if self.kind in ("event", "barrier"):
            return self.it.wait()
        with self.it:
            self.asleep += 1
            return self.it.wait()

    def are_asleep(self):
        if self.kind == "monitor":
            return self.asleep == 3 and not self.it.locked()
        return len(self.it.waiters()) == 3

    def have_all_gone(self):
        """Garbage can hide a waiter from one call, until its next audit."""
        with contextlib.suppress(lwshm.LwshmError):
            if self.kind == "event":
                self.it.clear()
                self.it.set()
            elif self.kind == "barrier":
                self.it.abort()
            else:
                with self.it:
                    self.it.notify_all()
        return all(thread.done() for thread in self.threads)

    def wake(self):
        wait_until(self.have_all_gone)
        for thread in self.threads:
            with contextlib.suppress(lwshm.LwshmError, threading.BrokenBarrierError):
                thread.result()


@pytest.mark.parametrize("kind", ["condition", "monitor", "event", "barrier"])
@seeded_and_slow
@given(word=words, high=words, at=st.sampled_from([0, 4]), to_slots=st.none() | writes(SLOT_FIELDS))
def test_sleepers_can_still_be_woken(kind, word, high, at, to_slots):
    def script(scene):
        sleepers = Sleepers(scene, kind)
        data = struct.pack("=II", word, high)[: 8 - at]
        scene.damage([offset_of(scene.segment, "it")], [(0, at, ("spill", data))])
        scene.damage(scene.slots(), to_slots or [])
        sleepers.wake()
        scene.play_out(lwshm.LwshmError)

    survives(script, "mutex")


@settings(seeded, phases=[Phase.explicit, Phase.generate])
@given(round_=st.integers(0, 7), arrived=st.integers(0, 5), tail=halves)
@example(round_=layout.PASSING, arrived=1, tail=0)
def test_a_barrier_with_all_its_parties_never_hangs(round_, arrived, tail):
    def script(scene):
        sleepers = Sleepers(scene, "barrier")
        word = layout.make_word(layout.make_barrier(round_, 4, arrived), tail)
        scene.damage([offset_of(scene.segment, "it")], [(0, 0, ("store", word))])
        in_thread(sleepers.sleep)
        wait_until(lambda: all(thread.done() for thread in sleepers.threads))
        sleepers.it.abort()
        scene.play_out()

    survives(script, "mutex")


@every_state
@seeded
@given(side=sides, writes=writes(SLOT_FIELDS))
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
def test_tag_pages(state, writes):
    def script(scene):
        scene.set_up(state, lambda: scene.rows.hold(*range(ROWS)))
        scene.lock = scene.rival = scene.rows[ROWS - 1]
        (slot,) = [slot for slot in scene.slots() if scene.load(slot + layout.SLOT_PAGES)]
        page = scene.load(slot + layout.SLOT_PAGES)
        scene.damage([page, page, slot + layout.SLOT_TAGS_USED], writes)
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
