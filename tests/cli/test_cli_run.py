"""`lwshm run`: flock's options and statuses, which lock is taken, and the notice."""

import os
import signal
import stat
import subprocess
from pathlib import Path

import pytest

import lwshm

from helpers.processes import BRIEF, PATIENCE, finish, is_told, shm_path, start_holder, wait_until
from helpers.shell import (
    LWSHM,
    NOBODY,
    assert_refused,
    environment,
    leave_corpse,
    needs_root,
    one_build,
    output_of,
    run,
    run_forked,
)
from helpers.storage import with_own_tmpfs

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")


def status_of(*arguments):
    return run_forked("run", *arguments).returncode


def told(name, *options, then="true"):
    """What the command finds in LWSHM_OWNER_DIED, and the wrapper's status."""
    script = f"printf $LWSHM_OWNER_DIED > told; {then}"
    arguments = ["run", *options, name, "orders", "--", "sh", "-c", script]
    result = run(*arguments, env=environment(LWSHM_OWNER_DIED="stale"))
    assert result.stderr == ""
    return Path("told").read_text(), result.returncode


def test_the_command_waits_its_turn_and_keeps_the_streams_and_the_status(segment, fork):
    lock = segment.mutex("orders")
    holder = start_holder(fork, lock)
    command = [*LWSHM, "run", segment.name, "orders", "--", "sh", "-c", "echo in; head -1; exit 7"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        wait_until(lock.waiters)
        finish(holder)
        assert process.stdout.readline() == b"in\n"
        assert [party.pid for party in lock.holders()] == [process.pid]
        assert process.communicate(b"typed\n", PATIENCE)[0] == b"typed\n"
    assert process.returncode == 7
    assert segment.snapshot().dead_slots == 1  # the first holder's
    assert not is_told(lock)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ("-n", 1),
        ("--nb", 1),
        ("--nonblocking", 1),
        (f"--ex --time {BRIEF} --conf=9", 9),
        ("--nonblock -w 1000", 1),
        ("-w 0", 1),
        (f"-w{BRIEF} -E 75", 75),
        (f"-xw {BRIEF} --conflict-exit-code=0", 0),
        (f"--timeout {BRIEF} -E255", 255),
        (f"--wait={BRIEF} --exclusive", 1),
    ],
)
def test_a_conflict_is_silent_and_runs_nothing(segment, fork, options, status):
    start_holder(fork, segment.mutex("orders"))
    result = run_forked("run", *options.split(), segment.name, "orders", "--", "touch", "ran")
    assert (result.returncode, result.stdout, result.stderr) == (status, "", "")
    assert not os.path.exists("ran")
    assert segment.snapshot().dead_slots == 0


@pytest.mark.parametrize(
    "words",
    [
        "SEGMENT orders",
        "-w 1e300 SEGMENT orders --",
        "SEGMENT -nE 9 orders -w inf --",
        "SEGMENT orders -n",
        "-n -- SEGMENT -orders --",
    ],
)
def test_options_end_where_the_command_begins(name, words):
    command = ["sh", "-c", 'echo "$*" > got', "sh", "-s", "--", "--help"]
    assert status_of(*words.replace("SEGMENT", name).split(), *command) == 0
    assert Path("got").read_text() == "-s -- --help\n"


@pytest.mark.parametrize(
    "words",
    [
        "",
        "SEGMENT orders",
        "SEGMENT orders --",
        "SEGMENT -- true",
        "SEGMENT orders -w",
        "a/b orders true",
        "-z SEGMENT orders true",
        *(f"-w {bad} SEGMENT orders true" for bad in ("abc", "-1", "nan")),
        "-E 256 SEGMENT orders true",
        *(f"--mode {bad} SEGMENT orders true" for bad in ("9", "060", "1777")),
    ],
)
def test_misuse_gives_64_and_makes_nothing(name, words):
    assert_refused(run_forked("run", *words.replace("SEGMENT", name).split()), "Error", 64)
    assert not os.path.lexists(shm_path(name))


def test_a_lock_name_that_is_too_long_is_misuse(name):
    assert_refused(run_forked("run", name, "x" * 256, "true"), "at most 255 bytes", 64)


@one_build
def test_a_command_that_cannot_be_run_gives_69(segment):
    assert_refused(run("run", segment.name, "orders", "no-such-\x1b"), r"run 'no-such-\x1b'", 69)
    Path("data").touch()
    assert [status_of(segment.name, "orders", bad) for bad in ("./data", "/", "")] == [69] * 3
    assert not is_told(segment.mutex("orders"))


def test_a_script_needs_no_interpreter_line(name):
    Path("script").write_text("exit $1\n")
    os.chmod("script", 0o755)
    assert status_of(name, "orders", "./script", "5") == 5


def test_a_foreign_file_gives_66(name):
    Path(shm_path(name)).write_bytes(b"someone else's")
    assert_refused(run_forked("run", name, "orders", "true"), "not an lwshm segment", 66)


def test_a_full_disk_gives_73(fork):
    result = with_own_tmpfs(fork, lambda: run_forked("run", "shop", "a", "true"), "size=64k")
    assert_refused(result, "no room", 73)


def test_a_full_table_of_slots_gives_71(name, fork):
    with lwshm.Segment(name, max_waiters=1) as segment:
        start_holder(fork, segment.mutex("orders"))
        assert_refused(run_forked("run", name, "orders", "true"), "max_waiters", 71)


@needs_root
def test_another_users_segment_is_trusted_only_with_a_mode(name):
    assert status_of("--mode", "0o660", name, "orders", "true") == 0
    assert stat.S_IMODE(os.stat(shm_path(name)).st_mode) == 0o660
    os.chown(shm_path(name), NOBODY, NOBODY)
    assert_refused(run_forked("run", name, "orders", "true"), "belongs to user", 66)
    assert status_of("--mode", "660", name, "orders", "true") == 0


# Which lock


def test_a_new_lock_is_a_mutex_unless_a_side_is_named(name):
    for lock, options in {"plain": [], "x": ["-x"], "e": ["-e"], "s": ["--shared"]}.items():
        assert status_of(*options, name, lock, "true") == 0
    with lwshm.Segment(name, create=False) as segment:
        kinds = {lock.name: lock.kind for lock in segment.snapshot().locks}
        segment.mutex("plain")
    assert kinds == {"plain": "mutex", "x": "rwlock", "e": "rwlock", "s": "rwlock"}


def test_the_commands_words_are_not_spelled_out(name):
    assert status_of("--nonb", name, "orders", "sh", "-c", 'test "$0" = --nonb', "--nonb") == 0


def test_readers_share_and_the_last_option_wins(segment, fork):
    start_holder(fork, segment.rwlock("stock").reader)
    cases = {"-s": 0, "-x": 1, "-n": 1, "-sx": 1, "-xs": 0}
    assert {case: status_of("-n", case, segment.name, "stock", "true") for case in cases} == cases


@pytest.mark.parametrize("max_waiters", [100])
@pytest.mark.parametrize(
    ("lock_name", "make"),
    [
        ("x", lambda segment: segment.mutex("x", size=1)),
        ("x", lambda segment: segment.mutex("x", size=2)),
        ("x", lambda segment: segment.monitor("x")),
        ("x", lambda segment: segment.rwlock("x").writer),
        ("x[17]", lambda segment: segment.mutexes("x", 20, size=2)[17]),
        ("x[17]", lambda segment: segment.rwlocks("x", 20)[17].reader),
        ("x[17]", lambda segment: segment.mutex("x[17]")),
    ],
)
def test_an_existing_lock_is_used_as_it_is(segment, lock_name, make):
    with make(segment):
        assert status_of("-n", segment.name, lock_name, "true") == 1
    assert status_of("-n", segment.name, lock_name, "true") == 0


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("-s orders", "cannot be shared"),
        ("-s rows[1]", "cannot be shared"),
        ("rows", "Name one lock"),
        ("rows[20]", "from 0 to 19"),
        ("rows[-1]", "from 0 to 19"),
        ("orders[0]", "no array"),
        ("absent[0]", "no array"),
        ("permits", "is a semaphore"),
        ("/data/accounts+64", "in a file"),
    ],
)
def test_an_unsuitable_lock_gives_65_and_is_not_made(segment, words, reason):
    segment.mutex("orders"), segment.mutexes("rows", 20), segment.semaphore("permits")
    before = segment.snapshot().locks
    assert_refused(run_forked("run", segment.name, *words.split(), "true"), reason, 65)
    assert segment.snapshot().locks == before


def test_an_element_creates_no_segment(name):
    assert_refused(run_forked("run", name, "rows[1]", "true"), "there is no segment", 66)
    assert not os.path.lexists(shm_path(name))


# The notice


def test_the_notice_lasts_until_a_command_succeeds(segment, fork):
    leave_corpse(fork, segment.mutex("orders"))
    assert status_of(segment.name, "orders", "no-such-command") == 69
    assert told(segment.name, then="kill $$") == ("1", 128 + signal.SIGTERM)
    assert told(segment.name, then="false") == ("1", 1)
    assert told(segment.name) == ("1", 0)
    assert told(segment.name) == ("0", 0)


@pytest.mark.parametrize(("side", "leaves_notice"), [("-x", True), ("-s", False)])
def test_a_command_that_dies_leaves_a_notice_if_it_was_alone(segment, side, leaves_notice):
    assert told(segment.name, side, then="kill -9 $$") == ("0", 128 + signal.SIGKILL)
    assert is_told(segment.rwlock("orders").writer) == leaves_notice


def test_a_reader_that_fails_keeps_the_notice(segment, fork):
    lock = segment.rwlock("orders")
    leave_corpse(fork, lock.writer)
    assert status_of("-s", segment.name, "orders", "false") == 1
    assert is_told(lock.writer)


@one_build
def test_the_command_inherits_what_it_would_without_the_wrapper(name):
    def prepare():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as under nohup
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)

    probe = ["grep", "-aho", r"^Sig[BI].*\|LC_CTYPE", "/proc/self/status", "/proc/self/environ"]
    bare = {"PATH": os.environ["PATH"]}
    wrapped = output_of(run("run", name, "orders", *probe, env=bare, preexec_fn=prepare))
    direct = subprocess.check_output(
        probe,
        env=bare,
        text=True,
        preexec_fn=lambda: (prepare(), signal.signal(signal.SIGCHLD, signal.SIG_DFL)),
    )
    assert wrapped == direct
