"""`LWSHM_TRACE` and `lwshm profile`."""

import functools
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import layout

from helpers.history import holders_in
from helpers.processes import run_python, shm_path, start_holder, start_waiter, wait_until
from helpers.shell import (
    LWSHM,
    NOBODY,
    Terminal,
    assert_refused,
    hear_signals,
    needs_root,
    output_of,
    rows_in,
    run_forked,
)

EVERY_WAY = """
import asyncio, contextlib, json, sys, lwshm, lwshm.sync

seg, shared = lwshm.Segment(), lwshm.sync.Lock()
rows, stack = seg.mutexes("rows", 99), contextlib.ExitStack()
records = seg.records(seg.buffer("data", 64), size=8)

async def main():
    async with seg.mutex("task"):  # task
        seg.mutex("plain").acquire()  # plain
        stack.enter_context(rows.hold(*range(20)))  # rows[19]
        segments = seg, shared._cell.block.store.segment
        locks = [lock for each in segments for lock in each.snapshot().locks if lock.holders]
        print(json.dumps({lock.label: vars(lock.holders[0]) for lock in locks}))

async def start():
    await asyncio.create_task(main(), name="the job")

seg.mutex("leaked").acquire()  # leaked
stack.enter_context(seg.rwlock("stacked").reader)  # stacked
seg.keyed_mutexes("pages")["a"].acquire()  # pages[a]
request = seg.mutex("requested").request()  # requested
with seg.semaphore("permits"):  # permits
    with shared:  # sync-0[1]
        with records.transaction(5):  # [5]
            asyncio.run(start())
"""


def lease_of(segment):
    with open(shm_path(segment.name), "rb") as file:
        return int.from_bytes(os.pread(file.fileno(), 8, layout.TRACE_UNTIL), "little")


def test_a_process_can_always_record_its_lines_and_tasks():
    script = Path("my program.py").resolve()
    script.write_text(EVERY_WAY)
    source = f"import runpy; runpy.run_path({str(script)!r})"
    outcome = run_python(source, env={**os.environ, "LWSHM_TRACE": "1"})
    assert outcome.stderr == ""
    holders = json.loads(outcome.stdout)
    marks = [line.partition("  # ")[2] for line in EVERY_WAY.splitlines()]
    assert sum(map(bool, marks)) == 10
    for number, mark in enumerate(marks, 1):
        if mark:
            holder = [each for name, each in holders.items() if name.endswith(mark)][-1]
            task = "the job" if mark in ("task", "plain") else None
            assert (mark, holder["line"], holder["task"]) == (mark, f"{script}:{number}", task)


def test_show_finds_a_leaked_acquire(segment, launch):
    source = "import lwshm, sys\nlwshm.Segment(sys.argv[1]).mutex('m').acquire()\nprint(); input()"
    launch(source, segment.name, env={"LWSHM_TRACE": "1"}).receive()
    [row] = rows_in(output_of(run_forked("show", segment.name)))
    assert (row["LINE"], row["TASK"]) == ("<string>:2", "-")


@pytest.mark.parametrize("command", ["show", "top"])
def test_a_narrow_terminal_keeps_the_ends_of_paths_and_lines(segment, launch, command):
    source = """if True:
        import asyncio, lwshm, sys
        async def main():
            async with segment.semaphore("permits"), region.mutexes(9, 0, 8)[7]:
                print(), input()
        segment = lwshm.Segment(sys.argv[1])
        region = segment.map_file("d" * 99 + "_accounts.bin", size=99)
        asyncio.run(main())
    """
    launch(source, segment.name, env={"LWSHM_TRACE": "1"}).receive()
    with Terminal([*LWSHM, command, segment.name]) as terminal:
        rows = [
            line
            for line in terminal.shows("permits", "holds", "[7]").splitlines()
            if "holds" in line
        ]
    assert "permits" in rows[0] and "accounts.bin[7]" in rows[1]
    assert all("<string>:4" in row for row in rows)


def hold_long(lock):
    with lock:
        time.sleep(0.02)


def hold_briefly(lock):
    with lock:
        time.sleep(0.002)


def line_in(function):
    return f"{__file__}:{function.__code__.co_firstlineno + 1}"


@pytest.fixture
def busy(segment, fork):
    def work(child):
        child.send()
        while True:
            hold_long(segment.mutex("a;b", patience=0))
            hold_briefly(segment.mutex("a;b", patience=0))

    for _ in range(3):
        fork(work).receive()


@pytest.mark.usefixtures("busy")
def test_waiting_is_charged_to_the_holders_line(segment):
    text = output_of(run_forked("profile", segment.name, "--seconds", 1, "--folded", "stacks"))
    lines = [row["LINE"] for row in rows_in(text) if row["LINE"] != "(not traced)"]
    assert lines == [line_in(hold_long), line_in(hold_briefly)]
    stacks = [line.rpartition(" ") for line in Path("stacks").read_text().splitlines()]
    frames = max(stacks, key=lambda each: int(each[2]))[0].split(";")
    assert [frame.split()[0] for frame in frames[-3:]] == ["work", "hold_long", r"[a\x3bb]"]


@pytest.mark.usefixtures("busy")
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_tracing_ends_by_itself(segment, ending):
    def is_traced():
        return any(holder.line for holder in holders_in(segment).values())

    command = [*LWSHM, "profile", segment.name, "--seconds", "999"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=hear_signals) as profiler:
        wait_until(is_traced)
        profiler.send_signal(ending)
        assert bool(profiler.stdout.read()) == (ending == signal.SIGINT)
    wait_until(lambda: not lease_of(segment))
    wait_until(lambda: holders_in(segment) and not is_traced())


def test_a_hold_from_before_is_charged_to_no_line(segment, fork):
    start_holder(fork, segment.mutex("m"))
    assert "was waited for" in output_of(run_forked("profile", segment.name, "--seconds", 0.01))
    start_waiter(fork, segment.mutex("m"))
    start_holder(fork, segment.mutexes("rows", 9)[3])
    start_waiter(fork, segment.mutexes("rows", 9)[3])
    profile = functools.partial(run_forked, "profile", segment.name, "--seconds", 0.05, "--lock")
    assert rows_in(output_of(profile("rows[3]")))[0]["LOCK"] == "rows"
    assert "No matching lock" in output_of(profile("rows[4]"))
    [row] = rows_in(output_of(profile("m")))
    assert (row["SHARE"], row["LOCK"], row["LINE"]) == ("100%", "m", "(not traced)")


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "inf", "soon"])
def test_a_bad_length_is_refused(segment, seconds):
    assert_refused(run_forked("profile", segment.name, "--seconds", seconds), "--seconds")


@needs_root
def test_profile_needs_the_right_to_write(segment):
    os.chmod(shm_path(segment.name), 0o644)
    output_of(run_forked("stats", segment.name, user=NOBODY))
    assert_refused(run_forked("profile", segment.name, user=NOBODY), "no permission to write")


def test_a_lock_is_never_given_the_line_of_the_next(segment, launch):
    source = """if True:
        import lwshm, sys
        a, b = map(lwshm.Segment(sys.argv[1]).mutex, "ab")
        while print() is None:
            for _ in iter(int, 1):
                with a: pass
                with b: pass
    """
    launch(source, segment.name, env={"LWSHM_TRACE": "1"}).receive()
    seen = set()
    for _ in range(300 if lwshm.compiled else 10):
        holders = wait_until(lambda: holders_in(segment))
        seen.update((name, holder.line) for name, holder in holders.items() if holder.line)
    assert seen and seen <= {("a", "<string>:6"), ("b", "<string>:7")}
