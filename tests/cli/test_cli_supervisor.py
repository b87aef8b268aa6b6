"""`lwshm run` under signals: they reach the command once, and nothing runs on unlocked."""

import contextlib
import os
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

from helpers.processes import PATIENCE, is_told, start_holder, try_lock, wait_until
from helpers.shell import (
    LWSHM,
    Terminal,
    assert_refused,
    hear_signals,
    one_build,
    python,
    run_forked,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")

# A child, an orphan in a session of its own, and one that ignores SIGTERM and closes its files.
FAMILY = """
sleep 100 &
(setsid sleep 100 &)
bash -c 'trap "" TERM; for n in {3..99}; do eval "exec $n<&-"; done; exec sleep 100' &
read line
"""
ECHO_SIGNALS = """
    import signal
    heard = {signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGUSR1}
    signal.pthread_sigmask(signal.SIG_BLOCK, heard)
    print("ready")
    while (number := signal.sigwait(heard)) != signal.SIGTERM:
        print(signal.Signals(number).name)
    raise SystemExit(3)
"""


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Job:
    """A wrapper in a process group of its own, and the processes below it."""

    def __init__(self, command):
        self.wrapper = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=hear_signals,
        )
        self.below = []

    def await_sleepers(self, count):
        def sleepers():
            self.below = psutil.Process(self.wrapper.pid).children(recursive=True)
            with contextlib.suppress(psutil.NoSuchProcess):
                found = [process for process in self.below if process.name() == "sleep"]
                return len(found) == count and found

        return wait_until(sleepers)

    def survivors(self):
        return list(filter(is_running, self.below))

    def end(self):
        with self.wrapper:
            for process in (self.wrapper, *self.survivors()):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


@pytest.fixture
def lock(segment):
    return segment.mutex("orders")


@pytest.fixture
def start(segment, lock):
    jobs = []

    def start(*command, prefix=()):
        jobs.append(Job([*prefix, *LWSHM, "run", segment.name, "orders", "--", *command]))
        return jobs[-1]

    yield start
    for job in jobs:
        job.end()


def keeper_of(job):
    [keeper] = psutil.Process(job.wrapper.pid).children()
    return keeper


@one_build
def test_signals_are_passed_on_and_the_lock_is_kept_meanwhile(start, lock):
    wrapper = start(*python(ECHO_SIGNALS)).wrapper
    assert wrapper.stdout.readline() == b"ready\n"
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1):
        wrapper.send_signal(number)
        assert wrapper.stdout.readline().decode() == f"{number.name}\n"
        assert not try_lock(lock)
    wrapper.terminate()
    assert wrapper.wait(PATIENCE) == 3
    assert not is_told(lock)


@one_build
def test_ctrl_c_arrives_once_and_a_hang_up_arrives(name):
    with Terminal([*LWSHM, "run", name, "orders", *python(ECHO_SIGNALS)]) as terminal:
        terminal.shows("ready")
        wrapper = psutil.Process(terminal.process.pid)
        command = wrapper.children(recursive=True)[-1]
        wrapper.suspend()  # so that a second SIGINT could not merge with the first
        wait_until(lambda: wrapper.status() == psutil.STATUS_STOPPED)
        terminal.type("\x03")
        terminal.shows("SIGINT")
        wrapper.resume()
        wrapper.send_signal(signal.SIGUSR1)  # which it takes after SIGINT, a lower number
        assert terminal.shows("SIGUSR1").count("SIGINT") == 1
        terminal.hang_up()
        wait_until(lambda: not is_running(command))  # it dies of trying to print "SIGHUP"


@one_build
def test_the_command_has_the_terminal_through_ctrl_z_and_fg(name):
    command = ["sh", "-c", "echo $$ ready; read line < /dev/tty; echo got $line"]
    wrapped = shlex.join([*LWSHM, "run", name, "orders", *command])
    with Terminal(["sh", "-mc", f"{wrapped}; echo suspended; read line; fg"]) as terminal:
        reader = psutil.Process(int(terminal.shows("ready").split()[0]))
        terminal.type("\x1a")
        terminal.shows("suspended")
        # The shell waits only for the wrapper. Until the command stops too, it can still read.
        wait_until(lambda: reader.status() == psutil.STATUS_STOPPED)
        terminal.type("\nthis\n")
        terminal.shows("got this")
        assert terminal.status() == 0


@one_build
@pytest.mark.parametrize("waiting", [False, True])
def test_ctrl_c_ends_a_shell_script_too(segment, lock, fork, waiting):
    if waiting:
        start_holder(fork, lock)
    wrapped = shlex.join([*LWSHM, "run", segment.name, "orders", "sh", "-c", "echo in; exec cat"])
    with Terminal(["bash", "-c", f"{wrapped}; echo went on"]) as terminal:
        wait_until(lambda: lock.waiters() or "in" in terminal.text())
        terminal.type("\x03")
        assert terminal.status() == -signal.SIGINT
        assert "went on" not in terminal.text()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_a_signal_ends_the_wait_for_the_lock(start, lock, fork, number, status):
    start_holder(fork, lock)
    wrapper = start("echo", "ran").wrapper
    wait_until(lock.waiters)
    wrapper.send_signal(number)
    assert wrapper.communicate(timeout=PATIENCE)[0] == b""
    assert wrapper.returncode == status
    assert not lock.waiters()


@pytest.mark.parametrize(
    ("blow", "status"),
    [
        pytest.param(lambda job: job.wrapper.kill(), -9, id="wrapper"),
        pytest.param(lambda job: os.killpg(job.wrapper.pid, signal.SIGKILL), -9, id="group"),
        pytest.param(lambda job: keeper_of(job).kill(), 137, id="keeper"),
        pytest.param(lambda job: job.wrapper.terminate(), 143, id="SIGTERM", marks=one_build),
    ],
)
def test_the_whole_family_is_dead_before_the_lock_is_free(start, lock, blow, status):
    job = start("sh", "-c", FAMILY)
    sleepers = job.await_sleepers(3)
    blow(job)
    with lock.hold(PATIENCE):
        assert not list(filter(is_running, sleepers))
        assert lock.owner_died
    assert job.wrapper.wait(PATIENCE) == status
    wait_until(lambda: not job.survivors())


def test_the_lock_stays_held_until_the_keeper_has_done_its_work(start, lock):
    job = start("sleep", "100")
    job.await_sleepers(1)
    keeper = keeper_of(job)
    keeper.suspend()
    job.wrapper.kill()
    job.wrapper.wait()
    assert not try_lock(lock)
    keeper.resume()
    assert is_told(lock)


def test_with_wrapper_and_keeper_both_killed_a_grandchild_holds_the_lock(name):
    job = Job([*LWSHM, "run", name, "orders", "sh", "-c", "exec 3>&- 9>&-; sleep 100 & read line"])
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(job.end)
        [grandchild] = job.await_sleepers(1)
        keeper = keeper_of(job)
        keeper.suspend()
        job.wrapper.kill()
        job.wrapper.wait()
        keeper.kill()
        wait_until(lambda: job.survivors() == [grandchild])
        assert run_forked("run", "-n", name, "orders", "true").returncode == 1
        assert_refused(run_forked("rm", name), "is in use")
        grandchild.kill()
        assert run_forked("run", name, "orders", "true").returncode == 0


def test_a_daemon_left_by_a_command_that_ends_well_runs_on_and_holds_nothing(start, segment, lock):
    job = start("sh", "-c", "sleep 100 & read line")
    [daemon] = job.await_sleepers(1)
    job.wrapper.stdin.write(b"\n")
    job.wrapper.stdin.flush()
    assert job.wrapper.wait(PATIENCE) == 0
    assert is_running(daemon)
    assert not is_told(lock)
    assert segment.snapshot().processes == 1


@one_build
def test_children_that_the_wrapper_had_before_are_spared(start, lock):
    job = start("sleep", "100", prefix=["sh", "-c", 'sleep 101 & exec "$@"', "sh"])
    stranger, command = sorted(job.await_sleepers(2), key=psutil.Process.cmdline, reverse=True)
    command.parent().kill()
    assert job.wrapper.wait(PATIENCE) == 137
    assert job.survivors() == [stranger]


@one_build
def test_the_family_is_found_through_the_proc_of_an_outer_namespace(start, lock):
    unshare = ["unshare", "--pid", "--fork"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("cannot make a PID namespace")
    # The shell stays, as the namespace's first process: its end would kill all the others.
    job = start("sh", "-c", FAMILY, prefix=[*unshare, "sh", "-c", '"$@"; read line', "sh"])
    sleepers = job.await_sleepers(3)
    wrapper = next(process for process in job.below if process.cmdline()[0] == sys.executable)
    wrapper.kill()
    with lock.hold(PATIENCE):
        assert not list(filter(is_running, sleepers))
