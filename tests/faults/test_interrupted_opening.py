"""Storms of real signals, whose handler raises, while segments and regions are being opened."""

import collections
import gc
import inspect
import mmap
import os
import pickle
import random
import signal
import sys
import time
import traceback
from pathlib import Path
from unittest import mock

import pytest

import lwshm

from helpers.storage import is_free

SIZE = 4096
ROUNDS = 400
KINDS = KeyboardInterrupt, TimeoutError  # the second can be mistaken for a system call's failure


def mapping_a_file(name):
    segment = lwshm.Segment(name)
    return lambda: segment.map_file("data", SIZE)


def wrapping_a_buffer(name):
    segment = lwshm.Segment(name)

    def wrap():
        with memoryview(memory) as view:  # raises BufferError if an export is left
            segment.region(view).close()

    with open("data", "r+b") as file:
        memory = mmap.mmap(file.fileno(), SIZE)
    wrap.close = memory.close  # and so does this
    return wrap


def loading_a_region(name):
    segment = lwshm.Segment(name)
    pickled = pickle.dumps(segment.map_file("data"))
    return lambda attached=segment: pickle.loads(pickled)


def loading_a_region_and_its_segment(name):
    pickled = pickle.dumps(lwshm.Segment(name).map_file("data"))
    return lambda: pickle.loads(pickled)


def loading_a_segment(name):
    pickled = pickle.dumps(lwshm.Segment(name))
    return lambda: pickle.loads(pickled)


def opening_a_segment(name):
    return lambda: lwshm.Segment(name)


def opening_and_closing_a_segment(name):
    return lambda: lwshm.Segment(name).close()


def resources(name):
    """The process's descriptors, and its mappings of the two files, which hold its kernel locks."""
    rows = Path("/proc/self/maps").read_text().splitlines()
    return {
        "descriptors": len(os.listdir("/proc/self/fd")),
        "mappings": sum(row.endswith((name, os.path.abspath("data"))) for row in rows),
    }


class Storm:
    """Repeats an action until it is interrupted. Every other time, so is its cleaning up."""

    def __init__(self, action):
        self.action = action
        self.due = self.raised = 0
        self.errors = []  # with their tracebacks
        signal.signal(signal.SIGALRM, self.interrupt)

    def interrupt(self, number, frame):
        callers = [each.f_code.co_name for each, _ in traceback.walk_stack(frame)]
        if self.due and "repeat" in callers and "interrupt" not in callers:
            self.due -= 1
            self.raised += 1
            if self.due:
                signal.setitimer(signal.ITIMER_REAL, random.uniform(5e-6, 5e-5))
            raise random.choice(KINDS)("interrupted")

    def repeat(self, delay):
        due = self.due
        signal.setitimer(signal.ITIMER_REAL, delay)
        while self.due == due:
            self.action()

    def run(self):
        duration = min(self.time_once() for _ in range(5))
        for count in [1, 2] * (ROUNDS // 2):
            self.due = count
            try:
                self.repeat(random.uniform(1e-6, 1.5 * duration))
            except BaseException as error:
                self.errors.append(error)
            signal.setitimer(signal.ITIMER_REAL, 0)

    def time_once(self):
        start = time.perf_counter()
        self.action()
        return time.perf_counter() - start

    def caught(self):
        """One that cut short the handling of another has that as its context."""
        count = 0
        for error in self.errors:
            while error is not None:
                count += error.args == ("interrupted",)
                error = error.__context__
        return count


def weather(child, prepare, name):
    Path("data").write_bytes(bytes(SIZE))
    gc.disable()  # nothing may wait for the collector
    sys.unraisablehook = id  # they are counted as lost
    storm = Storm(prepare(name))
    storm.time_once()  # for its imports
    before = resources(name)
    storm.run()
    outcome = {what: count - before[what] for what, count in resources(name).items()}
    outcome["lost"] = storm.raised - storm.caught()
    others = [type(error).__name__ for error in storm.errors if type(error) not in KINDS]
    child.send((storm.raised, outcome | collections.Counter(others)))
    child.receive()
    getattr(storm.action, "close", int)()


@pytest.mark.skipif(not lwshm.compiled, reason="handlers run in the portable build's finalizers")
@pytest.mark.parametrize(
    "prepare",
    [
        mapping_a_file,
        wrapping_a_buffer,
        loading_a_region,
        loading_a_region_and_its_segment,
        loading_a_segment,
        opening_a_segment,
        opening_and_closing_a_segment,
    ],
)
def test_every_interrupt_is_caught_and_leaves_nothing(name, fork, prepare):
    child = fork(weather, prepare, name)
    raised, outcome = child.receive()
    assert raised >= ROUNDS
    assert outcome == {"descriptors": 0, "mappings": 0, "lost": 0}, f"of {raised} interrupts"
    with lwshm.Segment() as other:
        other.map_file("data")  # refused if the file were still marked
    with lwshm.Segment(name) as segment:
        assert is_free(fork, segment.mutex("new"))  # a new name needs the catalogue's lock
    child.send()
    child.result()


def test_the_traceback_of_a_refusal_keeps_nothing(segment, name):
    Path("data").write_bytes(bytes(SIZE))
    with lwshm.Segment() as other, other.map_file("data"), open("data", "r+b") as file:
        before = resources(name)
        with mmap.mmap(file.fileno(), SIZE) as memory, pytest.raises(ValueError) as wrapping:
            segment.region(memoryview(memory))
        with pytest.raises(ValueError) as mapping:
            segment.map_file("data")
        assert resources(name) == before
    assert wrapping.match("in use through") and mapping.match("in use through")


def test_the_callers_own_frames_keep_their_variables(segment):
    class Unspeakable:
        def __fspath__(self):
            raise KeyError

    with pytest.raises(KeyError) as caught:
        segment.map_file(Unspeakable())
    assert "self" in caught.traceback[-1].locals


def test_the_guarded_methods_still_look_like_methods():
    assert list(inspect.signature(lwshm.Segment.map_file).parameters) == ["self", "path", "size"]
    segment = mock.create_autospec(lwshm.Segment)("name")
    segment.map_file("data")
    with pytest.raises(TypeError):
        segment.map_file()
