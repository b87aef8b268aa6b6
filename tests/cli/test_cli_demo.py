"""`lwshm demo`."""

import os
import re
import signal
import subprocess
import sys
import textwrap

import pytest

from helpers.processes import PATIENCE, run_python, shm_path
from helpers.shell import BUILD, PIPES, closed_pipe, one_build, output_of, run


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
from lwshm.cli import demo, main
from lwshm.cli.demo import crew, ledger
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
    text = output_of(run("demo"))
    assert f"{BUILD} build" in text
    victim = re.search(r"Worker (\d+) has taken 250", text)[1]
    assert "The total is now 79,750" in text
    assert len(re.findall(rf"accounts\[\d\] +rwlock +holds.* {victim} .* dead", text)) == 2
    torn, found = re.search(r"Account 2 had (\S+)\. A read finds (\S+)\.", text).groups()
    assert int(found.replace(",", "")) - int(torn.replace(",", "")) == 250
    assert "The total is 80,000, as at the start" in text


@one_build
def test_demo_leaves_nothing(demo):
    assert outcome(demo())[0] == 0


@one_build
def test_demo_fails_if_money_is_lost(demo):
    patch = """
    transfer = ledger.Ledger.transfer
    def debit_outside(self, payer, payee, amount, **options):
        if options:
            self.balances[payer] -= amount
        transfer(self, payer, payee, 0 if options else amount, **options)
    ledger.Ledger.transfer = debit_outside
    """
    status, stdout, stderr = outcome(demo(patch))
    assert status == 1
    assert "the total is 79,750, and should be 80,000" in stderr
    assert "No money was lost" not in stdout


@one_build
@pytest.mark.parametrize(
    ("patch", "reason"),
    [
        ("demo._trade = lambda *_: 1 / 0", "ended unexpectedly"),
        ("ledger.Ledger.transfer = lambda *_: os._exit(1)", "ended unexpectedly"),
        ("demo._trade = lambda *_: signal.pause(); crew.TIME_LIMIT = 0.1", "was stuck"),
    ],
)
def test_demo_ends_when_a_worker_fails(demo, patch, reason):
    status, _, stderr = outcome(demo(patch))
    assert status == 1
    assert reason in stderr


@one_build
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


@one_build
def test_demo_cleans_up_after_a_closed_pipe(demo):
    with closed_pipe() as pipe:
        assert outcome(demo(stdout=pipe))[2] == ""


def test_one_pool_program_hangs_on_multiprocessing_and_finishes_on_lwshm():
    outcome = run_python("import sys, lwshm.cli; lwshm.cli.main()", "demo", "--pool")
    assert (outcome.returncode, outcome.stderr) == (0, "")
    original, ours = outcome.stdout.split("2. context")
    assert "square(4): no answer after" in original
    assert "square(3): 9\nsquare(4): WorkerDiedError: worker " in ours


def test_the_original_pool_can_end_a_worker_that_is_still_waiting():
    program = """
import multiprocessing, signal
from lwshm.cli.demo import pools

def wait_for_ever(number):
    signal.pause()

pools._square, pools.TIME_LIMIT = wait_for_ever, 0.05
pools._show(multiprocessing)
"""
    outcome = run_python(program)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert outcome.stdout.count("no answer") == 4
