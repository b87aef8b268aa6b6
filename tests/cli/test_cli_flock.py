"""`lwshm run` beside the real flock(1): the spellings of options, and what a command inherits."""

import fcntl
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from helpers.processes import BRIEF, PATIENCE, start_holder
from helpers.shell import LWSHM, one_build, run_forked

pytestmark = [one_build, pytest.mark.skipif(not shutil.which("flock"), reason="needs flock")]

PROBE = ["grep", "^Sig[BI]", "/proc/self/status"]
OVERWRITTEN = {signal.SIGPIPE, signal.SIGXFSZ}  # by Python, as it starts
OTHERS = signal.valid_signals() - OVERWRITTEN - {signal.SIGKILL, signal.SIGSTOP}


def spellings(option, value):
    for prefix in (option[:length] for length in range(len("--") + 1, len(option) + 1)):
        yield [f"{prefix}={value or 1}"]
        yield [prefix, value] if value else [prefix]


@pytest.mark.parametrize(
    ("option", "value", "others"),
    [
        ("--shared", None, ["-n"]),
        ("--exclusive", None, ["-sn"]),
        ("--nonblocking", None, []),
        ("--nb", None, []),
        ("--timeout", str(BRIEF), []),
        ("--wait", str(BRIEF), []),
        ("--conflict-exit-code", "9", ["-n"]),
        ("--help", None, []),
    ],
)
def test_every_abbreviation_does_what_it_does_for_flock(segment, fork, option, value, others):
    start_holder(fork, segment.rwlock("stock").reader)
    Path("stock").touch()
    with open("stock") as file:
        fcntl.flock(file, fcntl.LOCK_SH)
        for words in spellings(option, value):
            flock = ["flock", *others, *words, "stock", "true"]
            theirs = subprocess.run(flock, capture_output=True, timeout=PATIENCE)
            ours = run_forked("run", *others, *words, segment.name, "stock", "true")
            assert ours.returncode == theirs.returncode, words


def inherited(wrapper, prefix=(), **options):
    command = [*prefix, *wrapper, *PROBE]
    return subprocess.check_output(command, text=True, timeout=PATIENCE, **options)


def assert_alike(name, **how):
    """Without -w, whose timer makes flock forget that SIGALRM was ignored."""
    ours = inherited([*LWSHM, "run", name, "orders"], **how)
    assert ours == inherited(["flock", "orders"], **how)


@pytest.mark.parametrize("ignored", [set(), OTHERS], ids=["heard", "ignored"])
@pytest.mark.parametrize("blocked", [set(), signal.valid_signals()], ids=["open", "blocked"])
def test_the_mask_and_the_dispositions_are_as_under_flock(name, ignored, blocked):
    """The parent is Python, which ignores SIGPIPE and does not pass that on."""

    def prepare():
        for number in OTHERS:
            signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    assert_alike(name, preexec_fn=prepare)


@pytest.mark.parametrize("shell", ["bash", "dash"])
@pytest.mark.parametrize(
    ("trap", "restored"),
    [
        (":", True),
        (":", False),  # as for a script that systemd starts
        ("trap '' PIPE", True),
        ("trap '' XFSZ", True),
        ("trap : PIPE XFSZ EXIT", True),
    ],
)
def test_what_a_script_ignores_is_passed_on_as_by_flock(name, shell, trap, restored):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    script = [shell, "-c", f'{trap}; "$@"; exit', shell]
    assert_alike(name, prefix=script, restore_signals=restored)


def test_env_inside_the_lock_ignores_sigpipe_whoever_the_parent_is(name):
    ignoring = ["env", "--ignore-signal=PIPE"]
    # Both start through `env`: given a whole path, `subprocess` may use posix_spawn, which
    # ignores a signal of glibc's own.
    ours = inherited(["env", *LWSHM, "run", name, "orders", *ignoring])
    assert ours == inherited([*ignoring, "flock", "orders"])
