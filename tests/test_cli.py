"""The command line, as a subprocess, against real holders, waiters and corpses."""

import contextlib
import dataclasses
import itertools
import json
import os
import pty
import re
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

import lwshm
from lwshm.cli import main
from lwshm.cli.ledger import ACCOUNTS, OPENING_BALANCE, Ledger

from support import PATIENCE, await_queue, hold, run_python, shm_path, wait_until

LWSHM = [sys.executable, "-m", "lwshm"]
BUILD = "compiled" if lwshm.compiled else "portable"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
AWKWARD = "\x1b[2J[bold]x[/y]:smile:\"'\n\r\t\x9b\u202e\u2028\udc80é"
SPELLED_OUT = r"""\x1b[2J[bold]x[/y]:smile:"'\n\r\t\x9b\u202e\u2028\udc80é"""
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="acts as another user")


@pytest.fixture(autouse=True)
def _ordinary_environment(monkeypatch):
    for variable in ("NO_COLOR", "FORCE_COLOR"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("PYTHONUTF8", "1")


def run(*arguments, **options):
    return subprocess.run([*LWSHM, *arguments], timeout=PATIENCE, **PIPES | options)


def output_of(*arguments):
    result = run(*arguments)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def rows_of(name):
    headings, *lines = (line.split(maxsplit=8) for line in output_of("show", name).splitlines())
    return [dict(zip(headings, line, strict=True)) for line in lines]


def columns(rows, *headings):
    return [tuple(row[heading] for heading in headings) for row in rows]


def on_terminal(*arguments):
    ours, theirs = pty.openpty()
    with subprocess.Popen([*LWSHM, *arguments], stdin=theirs, stdout=theirs) as process:
        os.close(theirs)
        data = b""
        with contextlib.suppress(OSError):  # a terminal ends with EIO
            while chunk := os.read(ours, 4096):
                data += chunk
        os.close(ours)
    assert process.returncode == 0
    return data.decode()


def assert_refused(result, reason):
    assert result.returncode != 0
    assert result.stdout == ""
    assert reason in result.stderr
    assert "Traceback" not in result.stderr


@contextlib.contextmanager
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


# The command itself


@pytest.mark.parametrize("command", [[], ["show"], ["demo"]])
def test_help_has_examples(command):
    assert "Examples:" in output_of(*command, "--help")


def test_script_and_module_give_the_version_and_build():
    script = subprocess.run([Path(sys.executable).with_name("lwshm"), "--version"], **PIPES)
    assert re.fullmatch(rf"lwshm \d\S+ \({BUILD} build\)\n", script.stdout)
    assert output_of("--version") == script.stdout


def test_importing_the_library_loads_none_of_the_command_line():
    result = run_python("import sys, lwshm; print({'click', 'rich', 'psutil'} & set(sys.modules))")
    assert result.stdout == "set()\n"


# show


def test_show_lists_holders_then_waiters_in_order(segment, fork):
    lock = segment.rwlock("stock")
    holder = fork(hold, lock.reader)
    holder.receive()
    first = fork(hold, lock.writer)
    await_queue(lock.writer, first)
    second = fork(hold, lock.reader)
    await_queue(lock.writer, first, second)
    rows = rows_of(segment.name)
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
    holder = fork(hold, lock)
    holder.receive()
    waiter = fork(hold, lock)
    await_queue(lock, waiter)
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


def test_show_says_when_nothing_is_held(segment):
    segment.mutex("idle")
    assert "is held or awaited" in output_of("show", segment.name)


def test_json_is_the_snapshot(segment, fork):
    segment.rwlock("idle")
    corpse = fork(hold, segment.mutex("orders"))
    corpse.receive()
    corpse.kill()
    with segment.mutex(AWKWARD):
        text = output_of("show", segment.name, "--json")
        assert json.loads(text) == json.loads(json.dumps(dataclasses.asdict(segment.snapshot())))
    assert text.isascii()
    assert {lock["name"] for lock in json.loads(text)["locks"]} == {"idle", "orders", AWKWARD}


def test_names_and_command_lines_stay_text(segment):
    source = (
        "import sys, lwshm; lwshm.Segment(sys.argv[1]).mutex(sys.argv[2]).acquire(); "
        "print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", source, segment.name, AWKWARD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        [row] = rows_of(segment.name)
        coloured = on_terminal("show", segment.name)
    assert row["LOCK"] == SPELLED_OUT
    # psutil may read a carriage return as a newline.
    assert row["COMMAND"].endswith((SPELLED_OUT, SPELLED_OUT.replace(r"\r", r"\n")))
    assert re.sub(r"\x1b\[[\d;]*m|\r\n", "", coloured).isprintable()


def test_show_escapes_what_the_output_cannot_encode(segment, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    with segment.mutex("café"):
        assert rows_of(segment.name)[0]["LOCK"] == r"caf\xe9"


def test_only_a_colour_terminal_gets_colour_and_wrapping(segment, monkeypatch):
    long_name = "n" * 255
    with segment.mutex(long_name):
        coloured = on_terminal("show", segment.name)
        monkeypatch.setenv("COLUMNS", "40")
        piped = output_of("show", segment.name)
        monkeypatch.setenv("NO_COLOR", "1")
        colourless = on_terminal("show", segment.name)
    assert "\x1b[" in coloured
    assert long_name not in coloured
    assert str(os.getpid()) in coloured
    assert "\x1b" not in piped
    assert long_name in piped
    assert colourless.splitlines() == piped.splitlines()


def test_a_narrow_terminal_still_shows_the_name(segment, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    with segment.mutex("orders"):
        assert "orders" in on_terminal("show", segment.name)


def test_show_never_creates_a_segment(name):
    assert_refused(run("show", name), "there is no segment")
    assert not os.path.lexists(shm_path(name))


@pytest.mark.parametrize("bad", ["", "a/b", "x" * 300, AWKWARD], ids=range(4))
def test_show_refuses_a_bad_name(bad):
    result = run("show", bad)
    assert_refused(result, "a segment's name is")
    assert "\x1b" not in result.stderr


def test_show_leaves_a_foreign_file_alone(name):
    path = Path(shm_path(name))
    path.write_bytes(b"someone else's data")
    assert_refused(run("show", name), "is not an lwshm segment")
    assert path.read_bytes() == b"someone else's data"


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: data[:1000], "is cut off"),
        (lambda data: data.replace(b"orders", b"ORDERS"), "is damaged"),
    ],
)
def test_show_reports_damage(name, damage, reason):
    with lwshm.Segment(name) as segment:
        segment.mutex("orders")
    path = Path(shm_path(name))
    path.write_bytes(damage(path.read_bytes()))
    assert_refused(run("show", name), reason)


@needs_root
@pytest.mark.parametrize(
    ("mode", "status", "expected"), [(0o660, 0, "orders"), (0o600, 1, "no permission")]
)
def test_show_as_another_user_of_the_group(name, fork, mode, status, expected):
    def look(child):
        # First as ourselves, to load every module: the other user may be unable to read them.
        CliRunner().invoke(main, ["show", name])
        os.setuid(65534)
        result = CliRunner().invoke(main, ["show", name], catch_exceptions=False)
        return result.exit_code, result.output

    def create_and_hold(child):
        hold(child, lwshm.Segment(name, mode=mode).mutex("orders"))

    fork(create_and_hold).receive()
    exit_code, output = fork(look).result()
    assert exit_code == status
    assert expected in output


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_show_is_quiet_about_a_closed_pipe(segment, options):
    with segment.mutex("orders"), closed_pipe() as pipe:
        assert run("show", segment.name, *options, stdout=pipe).stderr == ""


# demo


@pytest.fixture
def demo(tmp_path):
    """`demo(patch)` starts the demo after running `patch`, and checks that it leaves nothing."""
    scratch, record = tmp_path / "scratch", tmp_path / "segment-name"
    scratch.mkdir()
    started = []

    def start(patch="", **options):
        # Other programs make temporary segments too, so the demo's own is noted.
        source = f"""
import os, pathlib, signal
from lwshm.cli import crew, demo, ledger, main
class NotedSegment(demo.Segment):
    def __init__(self):
        super().__init__()
        pathlib.Path({str(record)!r}).write_text(self.name)
demo.Segment = NotedSegment
demo.ROUND_SECONDS = 0.1
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
{textwrap.dedent(patch)}
main(["demo"])
"""
        options = PIPES | options | {"env": os.environ | {"TMPDIR": str(scratch)}}
        started.append(
            subprocess.Popen([sys.executable, "-c", source], start_new_session=True, **options)
        )
        return started[-1]

    yield start
    with started[0] as process, pytest.raises(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    assert not list(scratch.iterdir())
    assert not os.path.lexists(shm_path(record.read_text()))


def outcome(process):
    stdout, stderr = process.communicate(timeout=PATIENCE)
    return process.returncode, stdout, stderr


def test_demo_kills_shows_repairs_and_balances():
    text = output_of("demo")
    assert f"{BUILD} build" in text
    victim = re.search(r"Worker (\d+) has taken 250", text)[1]
    assert "The total is now 79,750" in text
    assert len(re.findall(rf"accounts\+\d+ +mutex +holds +{victim} .* dead", text)) == 2
    assert "repaired account 2" in text
    assert "checked account 5" in text
    assert "The total is 80,000, as at the start" in text


def test_demo_leaves_nothing(demo):
    assert outcome(demo())[0] == 0


def test_demo_fails_without_the_repair(demo):
    status, stdout, stderr = outcome(demo("ledger.Ledger.repair = lambda self, lock: None"))
    assert status == 1
    assert "the total is 79,750, and should be 80,000" in stderr
    assert "No money was lost" not in stdout


@pytest.mark.parametrize(
    ("patch", "reason"),
    [
        ("demo._trade = lambda *_: 1 / 0", "ended unexpectedly"),
        ("ledger.Ledger.repair = lambda *_: os._exit(1)", "ended unexpectedly"),
        ("demo._trade = lambda *_: signal.pause(); crew.TIME_LIMIT = 0.1", "was stuck"),
    ],
)
def test_demo_ends_when_a_worker_fails(demo, patch, reason):
    status, _, stderr = outcome(demo(patch))
    assert status == 1
    assert reason in stderr


@pytest.mark.parametrize(
    ("number", "expected"),
    [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM), (signal.SIGHUP, -signal.SIGHUP)],
)
def test_demo_cleans_up_when_interrupted(demo, number, expected):
    process = demo("demo.ROUND_SECONDS = 100")
    process.stdout.readline()
    os.killpg(process.pid, number)  # to the workers too, as a terminal does
    status, _, stderr = outcome(process)
    assert (status, stderr) == (expected, "")


def test_demo_cleans_up_after_a_closed_pipe(demo):
    with closed_pipe() as pipe:
        assert outcome(demo(stdout=pipe))[2] == ""


def die_at_instruction(child, count, function, *args):
    """Counts the ledger's own bytecodes, each of which makes at most one store to the file."""
    remaining = itertools.count(count, -1)

    def trace(frame, event, argument):
        if frame.f_globals["__name__"] != Ledger.__module__:
            return None
        frame.f_trace_opcodes = True
        if event == "opcode" and not next(remaining):
            os.kill(os.getpid(), signal.SIGKILL)
        return trace

    sys._getframe().f_trace_opcodes = True  # Python 3.12 needs this before `settrace`
    sys.settrace(trace)
    function(*args)


def test_ledger_survives_a_kill_at_every_instruction_of_a_transfer(segment, fork, tmp_path):
    for count in itertools.count():
        ledger = Ledger(segment, tmp_path / f"accounts-{count}")
        ledger.transfer(0, 2, 5, 7)  # leaves undo entries that must not be replayed
        child = fork(die_at_instruction, count, ledger.transfer, 0, 2, 5, 100)
        status = child.reap()
        child.end()
        ledger.transfer(1, 2, 3, 11)  # one account moves on before the other is repaired
        assert ledger.total(PATIENCE) == ACCOUNTS * OPENING_BALANCE, count
        if status == 0:
            break
    assert count > 50


def test_ledger_survives_a_kill_at_every_instruction_of_a_repair(segment, fork, tmp_path):
    def die_midway(child, ledger):
        ledger.transfer(0, 2, 5, 100, midway=lambda: os.kill(os.getpid(), signal.SIGKILL))

    for count in itertools.count():
        ledger = Ledger(segment, tmp_path / f"accounts-{count}")
        victim = fork(die_midway, ledger)
        victim.reap()
        victim.end()
        repairer = fork(die_at_instruction, count, ledger.rows[2].acquire)
        status = repairer.reap()
        repairer.end()
        ledger.transfer(1, 2, 3, 11)
        assert ledger.total(PATIENCE) == ACCOUNTS * OPENING_BALANCE, count
        if status == 0:
            break
    assert count > 20
