"""`lwshm top`, in a pseudo-terminal."""

import contextlib
import os
import re
import shlex
import signal
import threading
import time

import pytest

import lwshm

from helpers.processes import finish, shm_path, start_holder, start_waiter, wait_until
from helpers.shell import (
    AWKWARD,
    LWSHM,
    SPELLED_OUT,
    Terminal,
    columns,
    leave_corpse,
    on_terminal,
    one_build,
    output_of,
    rows_in,
    run,
    start_ring,
)

BORROW, GIVE_BACK = b"\x1b[?1049h", b"\x1b[?1049l"  # the alternate screen
HIDE, SHOW = b"\x1b[?25l", b"\x1b[?25h"  # the cursor
FOOTER = "q quits"


@contextlib.contextmanager
def top(name, **options):
    with Terminal([*LWSHM, "top", name], **options) as terminal:
        terminal.shows(FOOTER)
        yield terminal


def assert_clean(terminal):
    written = terminal.written
    assert written.rindex(GIVE_BACK) > written.rindex(BORROW)
    assert written.rindex(SHOW) > written.rindex(HIDE)
    assert terminal.modes() == terminal.modes_at_start
    assert b"Traceback" not in written


def test_a_pipe_gets_one_frame_with_the_most_waiters_and_the_longest_waits_first(segment, fork):
    quiet, crowded, old = map(segment.mutex, ("quiet", "crowded", "old"))
    for lock in (quiet, crowded, old):
        start_holder(fork, lock)
    for lock in (old, crowded, crowded):
        start_waiter(fork, lock)
    text = output_of(run("top", segment.name))
    summary, above, below = text.split("\n\n")
    assert summary == f"{segment.name}: 7 processes; 6 of 4,096 slots in use"
    contended = columns(rows_in(above), "LOCK", "WAITERS")
    assert contended == [("crowded", "2"), ("old", "1"), ("quiet", "0")]
    assert [row["LOCK"] for row in rows_in(below)] == ["old"] * 2 + ["crowded"] * 3 + ["quiet"]
    assert "\x1b" not in text


def test_a_hot_lock_ranks_above_one_that_was_hot_and_one_that_is_only_held(segment, fork):
    def work(child):
        child.send()
        while True:
            with rows[7]:
                time.sleep(0.0002)

    rows = segment.mutexes("rows", 9, patience=0)
    start_holder(fork, segment.mutex("earlier"))
    assert not segment.mutex("earlier").acquire(timeout=0.3)
    for _ in range(3):
        fork(work).receive()
    above = rows_in(output_of(run("top", segment.name)).split("\n\n")[1])
    assert [(row["LOCK"], float(row["RECENT"]) > 0) for row in above] == [
        ("rows", True),
        ("earlier", False),
    ]


def test_it_follows_the_segment_by_itself_until_q(segment, fork):
    with top(segment.name) as terminal:
        assert "No lock of" in terminal.text()
        assert terminal.modes() != terminal.modes_at_start
        corpse = leave_corpse(fork, segment.mutex("orders"))
        terminal.shows("orders", f"{corpse.pid} (dead)")
        terminal.type("q")
        assert terminal.status() == 0
        assert_clean(terminal)


@one_build
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_terminal_clean(segment, number):
    with top(segment.name) as terminal:
        if number == signal.SIGINT:
            terminal.type("\x03")
        else:
            terminal.process.send_signal(number)
        assert terminal.status() == (130 if number == signal.SIGINT else -number)
        assert_clean(terminal)


@one_build
def test_it_outlasts_the_segment_and_reports_an_error_on_a_clean_terminal(name, segment):
    with top(name) as terminal:
        segment.unlink()
        terminal.type(" ")
        terminal.shows("was removed")
        with lwshm.Segment(name) as successor, successor.mutex("again"):
            terminal.type(" ")
            terminal.shows("again")
        with open(shm_path(name), "r+b") as file:
            file.write(b"garbage!")
        terminal.type(" ")
        assert terminal.status() == 2
        assert_clean(terminal)
        assert b"is not an lwshm segment" in terminal.written.rpartition(GIVE_BACK)[2]


@one_build
def test_ctrl_z_gives_the_terminal_back_until_fg(segment):
    script = f"{shlex.join([*LWSHM, 'top', segment.name])}; echo suspended; read line; fg"
    with Terminal(["sh", "-mc", script]) as terminal:
        terminal.shows(FOOTER)
        terminal.type("\x1a")
        terminal.shows("suspended")
        assert_clean(terminal)
        with segment.mutex("orders"):
            terminal.type("\n")
            terminal.shows("orders")
        terminal.type("q")
        assert terminal.status() == 0
        assert_clean(terminal)


@one_build
def test_it_ends_with_its_terminal(segment):
    with top(segment.name) as terminal:
        terminal.hang_up()
        wait_until(lambda: terminal.process.poll() is not None)


@one_build
def test_a_thousand_waiters_hide_no_other_lock_at_any_size(segment, fork):
    def crowd(child):
        for _ in range(1000):
            threading.Thread(target=lambda: (hot.request(), never.wait()), daemon=True).start()
        child.receive()

    never = threading.Event()
    hot, cold = segment.mutex("hot"), segment.mutex("cold")
    for lock in (hot, cold):
        start_holder(fork, lock)
    waiting = fork(crowd)
    wait_until(lambda: len(hot.waiters()) == 1000)
    late = start_waiter(fork, cold)
    with top(segment.name) as terminal:
        text = terminal.text()
        assert re.search(r"hot +mutex +1000", text)
        assert re.search(rf"cold +mutex +waits +{late.pid}", text)
        assert text.splitlines()[23].startswith("987 more rows")
        terminal.resize(2, 10)
        drawn = len(terminal.written)
        wait_until(lambda: terminal.text() and len(terminal.written) > drawn)
        terminal.resize(40, 120)
        terminal.shows("971 more rows")
        terminal.type("q")
        assert terminal.status() == 0
    finish(waiting)


@one_build
def test_it_names_deadlocks_keeps_names_as_text_and_heeds_no_color(name, fork):
    with lwshm.Segment(name, detect_deadlocks=False) as segment:
        a, b = segment.mutex(AWKWARD), segment.mutex("b")
        start_ring(fork, (a, b), (b, a))
    with top(name, width=250, NO_COLOR="1") as terminal:
        terminal.shows("1 deadlock", "deadlocked", SPELLED_OUT)
        assert not re.search(rb"\x1b\[[\d;]*m", terminal.written)


@one_build
def test_a_dumb_terminal_gets_one_frame(segment):
    with segment.mutex("orders"), segment.mutex("stock"):
        text = on_terminal("top", segment.name, "--lock", "orders", TERM="dumb")
    assert str(os.getpid()) in text
    assert "stock" not in text
    assert "\x1b" not in text
