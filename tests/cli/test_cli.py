"""The habits of the shell that every command keeps: help, statuses, refusals, and only looking."""

import os
import random
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import header, layout
from lwshm.segment import attachment_of

from helpers import ROOT
from helpers.processes import run_python, shm_path, start_holder, start_waiter
from helpers.shell import (
    AWKWARD,
    BUILD,
    COMMANDS,
    NOBODY,
    PIPES,
    assert_refused,
    closed_pipe,
    leave_corpse,
    needs_root,
    one_build,
    output_of,
    run,
    run_forked,
    start_ring,
)

LOOKING = ["show", "top", "deadlocks"]
OPENING = [*LOOKING, "recover"]


@pytest.mark.parametrize("command", [None, *COMMANDS])
def test_help_has_examples_that_fit_the_line(command):
    text = output_of(run_forked(*filter(None, [command]), "--help"))
    assert "Examples:" in text
    assert max(map(len, text.splitlines())) <= 80


def test_the_manual_has_every_command_and_option():
    manual = (ROOT / "docs/manual/commands.md").read_text()
    for command in COMMANDS:
        assert f"`lwshm {command}" in manual
        for option in re.findall(r"--[a-z-]+", run_forked(command, "--help").stdout):
            assert option in manual


def test_script_and_module_give_the_version_and_build():
    script = subprocess.run([Path(sys.executable).with_name("lwshm"), "--version"], **PIPES)
    assert re.fullmatch(rf"lwshm \d\S+ \({BUILD} build\)\n", script.stdout)
    assert output_of(run("--version")) == script.stdout


def test_the_library_loads_none_of_the_command_line_and_run_loads_no_tables():
    result = run_python("""
        import sys, lwshm
        print({'click', 'rich', 'psutil'} & set(sys.modules))
        import lwshm.cli.run
        print({'rich', 'psutil'} & set(sys.modules))
    """)
    assert result.stdout == "set()\nset()\n"


def test_an_unknown_command_is_misuse():
    assert_refused(run_forked("words"), "No such command")


@pytest.mark.parametrize("command", [*OPENING, "rm"])
class TestRefusals:
    def test_a_missing_segment_is_not_created(self, command, name):
        assert_refused(run_forked(command, name), "there is no segment")
        assert not os.path.lexists(shm_path(name))

    def test_a_bad_name(self, command):
        for bad in ("", "a/b", "../lwshm.x", "x" * 300, AWKWARD):
            result = run_forked(command, bad)
            assert_refused(result, "a segment's name is")
            assert "\x1b" not in result.stderr

    def test_a_foreign_file_is_left_alone(self, command, name):
        path = Path(shm_path(name))
        path.write_bytes(b"someone else's data")
        assert_refused(run_forked(command, name), "is not an lwshm segment")
        assert path.read_bytes() == b"someone else's data"

    def test_a_fifo_is_not_waited_for(self, command, name):
        os.mkfifo(shm_path(name))
        assert_refused(run_forked(command, name), "is not a regular file")

    @needs_root
    def test_a_forbidden_segment(self, command, segment):
        assert_refused(run_forked(command, segment.name, user=NOBODY), "no permission")


@pytest.mark.parametrize("command", OPENING)
@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: data[:1000], "is cut off"),
        (lambda data: data.replace(b"orders", b"ORDERS"), "is damaged"),
        (lambda data: data[:8] + b"\xff" * 4 + data[12:], "Upgrade lwshm"),
    ],
)
def test_damage_is_reported(command, name, damage, reason):
    with lwshm.Segment(name) as segment:
        segment.mutex("orders")
    path = Path(shm_path(name))
    path.write_bytes(damage(path.read_bytes()))
    assert_refused(run_forked(command, name), reason)


@pytest.mark.parametrize("seed", range(6))
def test_garbage_in_the_slots_brings_no_traceback(name, fork, seed):
    def populate(child):
        segment = lwshm.Segment(name, max_waiters=8)
        for lock in (segment.mutex("a"), segment.rwlocks("b", 9)[3].reader, segment.monitor("c")):
            lock.acquire()
        os._exit(0)

    for _ in range(4):
        fork(populate).reap()
    generator = random.Random(seed)
    with open(shm_path(name), "r+b") as file:
        for _ in range(20 << seed):
            offset = layout.SLOTS + generator.randrange(4 * layout.SLOT_SIZE)
            os.pwrite(file.fileno(), generator.randbytes(1), offset)
    for command in OPENING:
        assert run_forked(command, name).returncode in (0, 2)


@one_build
def test_unwritable_output_is_never_taken_for_a_deadlock(segment):
    with closed_pipe() as pipe:
        result = run("deadlocks", segment.name, stdout=pipe)
    assert (result.returncode, result.stderr) == (128 + signal.SIGPIPE, "")
    with open("/dev/full", "w") as full:
        result = run("deadlocks", segment.name, stdout=full)
    assert (result.returncode, result.stderr) == (2, "Error: No space left on device\n")


@one_build
def test_a_table_is_quiet_about_a_closed_pipe(segment):
    with segment.mutex("orders"), closed_pipe() as pipe:
        assert run("show", segment.name, stdout=pipe).stderr == ""


# Looking


def look_in_every_way(name, **options):
    results = [run_forked(command, name, **options) for command in LOOKING]
    return [*results, run_forked("list", **options)]


def test_looking_writes_nothing_and_works_with_everyone_stopped(name, fork):
    def edit(child, attachment):
        with attachment.editing():
            child.send()
            child.receive()

    with lwshm.Segment(name, detect_deadlocks=False) as segment:
        a, b, c = (segment.mutex(letter) for letter in "abc")
        leave_corpse(fork, segment.mutex("dead"))
        editor = fork(edit, attachment_of(segment))
        editor.receive()
        others = [start_holder(fork, c), start_waiter(fork, c), *start_ring(fork, (a, b), (b, a))]
    for child in (editor, *others):
        child.stop()
    before = Path(shm_path(name)).read_bytes()
    show, top, deadlocks, listing = look_in_every_way(name)
    assert Path(shm_path(name)).read_bytes() == before
    assert show.stdout.count("stopped") == 7
    assert "(catalogue)" in top.stdout
    assert deadlocks.returncode == 1
    assert re.search(rf"{name} .* deadlocked", listing.stdout)


def test_nothing_waits_for_a_creator_that_is_stopped_half_way(name, fork):
    def create(child):
        header.reserve = lambda *_: (child.send(), child.receive())
        lwshm.Segment(name)

    creator = fork(create)
    creator.receive()
    creator.stop()
    *refusals, listing = look_in_every_way(name)
    for result in (*refusals, run_forked("recover", name)):
        assert_refused(result, "there is no segment")
    assert re.search(rf"{name} .* unfinished", listing.stdout)
    assert_refused(run_forked("rm", name), "is in use")


@needs_root
def test_looking_needs_only_the_right_to_read(segment, fork):
    os.chmod(shm_path(segment.name), 0o644)
    holder = start_holder(fork, segment.mutex("orders"))
    show, top, deadlocks, listing = map(output_of, look_in_every_way(segment.name, user=NOBODY))
    assert re.search(rf"orders .* {holder.pid} .* alive", show)
    assert "orders" in top
    assert "no deadlock" in deadlocks
    assert re.search(rf"{segment.name} .* ok", listing)
    for command in ("recover", "rm"):
        assert_refused(run_forked(command, segment.name, user=NOBODY), "no permission")
