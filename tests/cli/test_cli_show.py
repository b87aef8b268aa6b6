"""`lwshm show` and `lwshm deadlocks`, against real holders, waiters and corpses."""

import asyncio
import dataclasses
import functools
import json
import os
import re
import subprocess
import sys

import psutil
import pytest

import lwshm
from lwshm._memory import directories

from helpers import ROOT
from helpers.processes import Interpreter, in_thread, start_holder, start_waiter, wait_until
from helpers.shell import (
    AWKWARD,
    SPELLED_OUT,
    assert_refused,
    columns,
    environment,
    leave_corpse,
    on_terminal,
    one_build,
    output_of,
    rows_in,
    run,
    run_forked,
    start_ring,
)
from helpers.sleepers import start_patient
from helpers.storage import with_own_tmpfs


def rows_of(name, *options):
    return rows_in(output_of(run_forked("show", name, *options)))


@pytest.fixture
def blind(name):
    """A segment whose users do not break their deadlocks."""
    with lwshm.Segment(name, detect_deadlocks=False) as segment:
        yield segment


def start_deadlock(fork, segment, first="orders", second="stock"):
    a, b = segment.mutex(first), segment.mutex(second)
    return start_ring(fork, (a, b), (b, a))


def test_show_and_top_reveal_those_who_wait_outside_the_queue(segment, fork):
    holder = start_holder(fork, segment.mutex("stock"))
    patient = start_patient(fork, segment, segment.mutex("stock", patience=float("inf")))
    queued = start_waiter(fork, segment.mutex("stock"))
    assert columns(rows_of(segment.name, "--pid", str(patient.pid)), "ROLE", "PID") == [
        ("holds", str(holder.pid)),
        ("waits", str(queued.pid)),
        ("waits", str(patient.pid)),
    ]
    [lock] = json.loads(output_of(run_forked("show", segment.name, "--json")))["locks"]
    assert [party["pid"] for party in lock["patient"]] == [patient.pid]
    assert re.search(r"^stock +mutex +2 ", output_of(run("top", segment.name)), re.MULTILINE)


def test_show_lists_holders_then_waiters_in_order(segment, fork):
    lock = segment.rwlock("stock")
    holder = start_holder(fork, lock.reader)
    first, second = start_waiter(fork, lock.writer), start_waiter(fork, lock.reader)
    rows = rows_in(output_of(run("show", segment.name)))
    assert columns(rows, "ROLE", "PID", "THREAD", "MODE") == [
        ("holds", str(holder.pid), str(holder.pid), "read"),
        ("waits", str(first.pid), str(first.pid), "write"),
        ("waits", str(second.pid), str(second.pid), "read"),
    ]
    assert set(columns(rows, "LOCK", "KIND", "STATE")) == {("stock", "rwlock", "alive")}
    assert rows[0]["WAITED"] == "-"
    assert re.fullmatch(r"\d+\.\ds", rows[1]["WAITED"])
    assert rows[0]["COMMAND"].startswith(psutil.Process().cmdline()[0])


def test_show_marks_the_dead_and_the_stopped_and_repairs_nothing(segment, fork):
    lock = segment.mutex("orders")
    holder, waiter = start_holder(fork, lock), start_waiter(fork, lock)
    waiter.stop()
    holder.kill()
    for _ in range(2):
        rows = rows_of(segment.name)
        assert columns(rows, "ROLE", "PID", "STATE") == [
            ("holds", str(holder.pid), "dead"),
            ("waits", str(waiter.pid), "stopped"),
        ]
        assert rows[0]["COMMAND"] == "-"
        holder.reap()


def test_show_believes_the_segment_over_a_live_pid(segment, fork):
    def hold_and_exec(child):
        segment.mutex("orders").acquire()
        child.send()
        os.execvp("sleep", ["sleep", "100"])

    fork(hold_and_exec).receive()
    wait_until(lambda: not segment.mutex("orders").holders())
    assert columns(rows_of(segment.name), "STATE", "COMMAND") == [("dead", "-")]


def test_show_names_locks_in_arrays_and_files(segment, tmp_path):
    path = tmp_path / "table"
    with segment.mutexes("rows", 100)[17], segment.map_file(path, 128).mutex(64):
        assert {row["LOCK"] for row in rows_of(segment.name)} == {"rows[17]", f"{path}+64"}
        assert columns(rows_of(segment.name, "--lock", path), "LOCK") == [(f"{path}+64",)]


def test_tasks_of_one_thread_have_a_row_each(segment):
    async def read(gate):
        async with segment.rwlock("stock").reader:
            await gate.wait()

    async def main():
        gate = asyncio.Event()
        readers = [asyncio.create_task(read(gate)) for _ in range(2)]
        while len(segment.rwlock("stock").reader.holders()) < 2:
            await asyncio.sleep(0)
        rows = rows_in(output_of(run("show", segment.name)))
        gate.set()
        await asyncio.gather(*readers)
        return rows

    assert columns(asyncio.run(main()), "PID", "MODE") == [(str(os.getpid()), "read")] * 2


def test_a_kind_of_two_words_is_one_column(fork):
    def scene():
        waiter = Interpreter("import lwshm.sync; x = lwshm.sync.Lock(); x.acquire(); x.acquire()")
        try:
            [name] = map(directories.name_of, wait_until(directories.paths))
            wait_until(lambda: "waits" in run_forked("show", name).stdout)
            return columns(rows_of(name), "KIND", "ROLE")
        finally:
            waiter.end()

    assert with_own_tmpfs(fork, scene) == [("sync-lock", "holds"), ("sync-lock", "waits")]


def test_show_says_when_nothing_is_held(segment):
    segment.mutex("idle")
    assert "No lock of" in output_of(run_forked("show", segment.name))
    with segment.mutex("busy"):
        assert "No matching lock" in output_of(run_forked("show", segment.name, "--lock", "idle"))


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        (["rows[17]"], {"rows[17]"}),
        (["rows"], {"rows[1]", "rows[17]"}),
        (["rows[1*]"], {"rows[1]", "rows[17]"}),
        (["rows?"], {"rows1"}),
        (["r*", "nothing"], {"rows1", "rows[1]", "rows[17]"}),
        (["rows1", AWKWARD], {"rows1", SPELLED_OUT}),
        ([SPELLED_OUT], {SPELLED_OUT}),
    ],
    ids=range(7),
)
def test_show_filters_by_name(segment, patterns, expected):
    options = [f"--lock={pattern}" for pattern in patterns]
    with segment.mutexes("rows", 20).hold(1, 17), segment.mutex("rows1"), segment.mutex(AWKWARD):
        assert {row["LOCK"] for row in rows_of(segment.name, *options)} == expected


def test_the_filter_by_pid_keeps_whoever_is_in_the_way(segment, fork):
    orders = segment.mutex("orders")
    holder, waiter = start_holder(fork, orders), start_waiter(fork, orders)
    start_holder(fork, segment.mutex("stock"))
    rows = rows_of(segment.name, "--pid", waiter.pid)
    assert columns(rows, "LOCK", "PID") == [("orders", str(p.pid)) for p in (holder, waiter)]
    both = run_forked("show", segment.name, "--pid", waiter.pid, "--lock", "stock", "--json")
    assert json.loads(output_of(both))["locks"] == []


def test_json_is_the_snapshot_and_the_manual_has_its_fields(blind, fork):
    blind.rwlock("idle")
    leave_corpse(fork, blind.mutex("orders"))
    with blind.mutex(AWKWARD):
        text = output_of(run("show", blind.name, "--json"))
        expected = dataclasses.replace(blind.snapshot(), processes=1)
    ageless = functools.partial(re.sub, r'(?<="held_seconds": )[0-9.e-]+', "0")
    assert ageless(text) == ageless(json.dumps(dataclasses.asdict(expected), indent=2) + "\n")
    assert text.isascii()
    assert {lock["name"] for lock in json.loads(text)["locks"]} == {"idle", "orders", AWKWARD}
    start_deadlock(fork, blind, "a", "b")
    manual = (ROOT / "docs/manual/commands.md").read_text()
    for field in re.findall(r'^ *"(\w+)":', run_forked("show", blind.name, "--json").stdout, re.M):
        assert f"`{field}`" in manual


@one_build
def test_names_and_command_lines_stay_text(segment):
    source = (
        "import sys, lwshm; lwshm.Segment(sys.argv[1]).mutex(sys.argv[2]).acquire(); "
        "print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", source, segment.name, AWKWARD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        [row] = rows_of(segment.name)
        coloured = on_terminal("show", segment.name, COLUMNS="600")
    assert row["LOCK"] == SPELLED_OUT
    # psutil may read a carriage return as a newline.
    assert row["COMMAND"].endswith((SPELLED_OUT, SPELLED_OUT.replace(r"\r", r"\n")))
    assert SPELLED_OUT in coloured
    assert re.sub(r"\x1b\[[\d;]*m|\r\n", "", coloured).isprintable()


@one_build
def test_show_escapes_what_the_output_cannot_encode(segment):
    with segment.mutex("café"):
        result = run("show", segment.name, env=environment(PYTHONIOENCODING="ascii"))
    assert rows_in(output_of(result))[0]["LOCK"] == r"caf\xe9"


@one_build
def test_only_a_colour_terminal_gets_colour_and_wrapping(segment):
    long_name = "n" * 255
    with segment.mutex(long_name), segment.mutex("orders"):
        coloured = on_terminal("show", segment.name, COLUMNS="40")
        piped = output_of(run("show", segment.name, env=environment(FORCE_COLOR="1")))
        colourless = on_terminal("show", segment.name, NO_COLOR="1")
    assert "\x1b[" in coloured
    assert long_name not in coloured
    assert re.search(rf"orders .* {os.getpid()}", coloured)
    assert "\x1b" not in piped
    assert long_name in piped
    summary = ["", "1 process; 1 of 4,096 slots in use"]
    ageless = functools.partial(re.sub, r" +(HELD|[0-9.]+s) ", " ")
    assert ageless(colourless).splitlines() == ageless(piped).splitlines() + summary


@one_build
def test_show_mentions_a_deadlock_without_spoiling_the_columns(blind, fork):
    start_deadlock(fork, blind)
    start_waiter(fork, blind.mutex("stock"))
    piped = run_forked("show", blind.name)
    states = [row["STATE"] for row in rows_in(piped.stdout)]
    assert states == ["alive", "deadlocked", "alive", "deadlocked", "alive"]
    advice = f"1 deadlock: see `lwshm deadlocks {blind.name}`"
    assert (piped.returncode, piped.stderr) == (0, advice + "\n")
    assert advice in on_terminal("show", blind.name, NO_COLOR="1")


def test_show_warns_when_the_slots_run_out(name, fork):
    with lwshm.Segment(name, max_waiters=2) as segment:
        lock = segment.mutex("orders")
        start_holder(fork, lock)
        start_waiter(fork, lock)
        assert run_forked("show", name).stderr.endswith("; 2 of 2 slots in use\n")


# deadlocks


def test_a_queue_is_no_deadlock(segment, fork):
    lock = segment.mutex("orders")
    start_holder(fork, lock)
    start_waiter(fork, lock)
    assert "has no deadlock" in output_of(run("deadlocks", segment.name))
    as_json = json.loads(output_of(run_forked("deadlocks", segment.name, "--json")))
    assert as_json == {"name": segment.name, "deadlocks": []}
    assert "->" not in output_of(run_forked("deadlocks", segment.name, "--dot"))
    assert_refused(run_forked("deadlocks", segment.name, "--dot", "--json"), "not both")


def test_each_cycle_is_spelled_out_until_a_member_dies(blind, fork):
    one, other = start_deadlock(fork, blind)
    locks = blind.mutexes("ring", 3)
    ring = start_ring(fork, *((locks[i - 1], locks[i]) for i in range(3)))
    result = run("deadlocks", blind.name)
    assert (result.returncode, result.stderr) == (1, "")
    assert "Deadlock 2 of 2" in result.stdout
    assert f"pid {one.pid} waits for 'stock', held by pid {other.pid}\n" in result.stdout
    assert f"pid {ring[2].pid} waits for 'ring[2]', held by pid {ring[0].pid}\n" in result.stdout
    assert f"pid {one.pid} is: {psutil.Process().cmdline()[0]}" in result.stdout
    one.kill()
    ring[0].kill()
    assert run_forked("deadlocks", blind.name).returncode == 0


def test_a_cycle_through_a_queued_writer_and_a_thread(blind, fork):
    def read_in_a_thread(child):
        def cross():
            with orders:
                stock.reader.acquire()

        in_thread(cross)
        child.receive()

    def read_then_order(child):
        with stock.reader:
            child.send()
            child.receive()
            orders.acquire()

    orders, stock = blind.mutex("orders"), blind.rwlock("stock")
    reader = fork(read_then_order)
    reader.receive()
    writer = start_waiter(fork, stock.writer)
    late = fork(read_in_a_thread)
    thread = wait_until(lambda: stock.writer.waiters()[1:])[0].tid
    reader.send()
    wait_until(orders.waiters)
    expected = f"pid {late.pid} (thread {thread}) waits to read 'stock', behind pid {writer.pid}"
    assert expected in run_forked("deadlocks", blind.name).stdout


def test_a_cycle_in_json_and_dot_keeps_names_as_text(blind, fork):
    one, other = start_deadlock(fork, blind, AWKWARD, "ends with \\")
    words, as_json, dot = (
        run_forked("deadlocks", blind.name, *options) for options in ([], ["--json"], ["--dot"])
    )
    assert {words.returncode, as_json.returncode, dot.returncode} == {1}
    assert repr(AWKWARD) in words.stdout
    [cycle] = json.loads(as_json.stdout)["deadlocks"]
    steps = {(step["pid"], step["waits_for"]) for step in cycle}
    assert steps == {(one.pid, "ends with \\"), (other.pid, AWKWARD)}

    opening, style, *statements, closing = dot.stdout.splitlines()
    assert (opening, style, closing) == ("digraph deadlocks {", "  node [shape=box];", "}")
    grammar = re.compile(r'  (\w+)(?: -> (\w+))? \[label="((?:[^"\\&]|\\["\\n]|&amp;)*)"\];')
    parsed = [grammar.fullmatch(statement).groups() for statement in statements]
    nodes = {node: drawn(label)[0] for node, target, label in parsed if not target}
    assert {(nodes[a], *drawn(label), nodes[b]) for a, b, label in parsed if b} == {
        (f"pid {one.pid}", "ends with \\", "held by", f"pid {other.pid}"),
        (f"pid {other.pid}", SPELLED_OUT, "held by", f"pid {one.pid}"),
    }


def drawn(label):
    """The lines that Graphviz makes of a label."""
    meanings = {"\\n": "\n", "\\\\": "\\", '\\"': '"', "&amp;": "&"}
    return re.sub(r"\\.|&amp;", lambda match: meanings[match[0]], label).split("\n")
