"""A few seconds of each storm, proof that their checks can fail, and an exception at every line."""

import contextlib
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lwshm
from lwshm._memory import layout
from lwshm._system import machine

from helpers import ROOT
from helpers.locks import over
from helpers.processes import PATIENCE, tracing, try_lock, wait_until
from helpers.sleepers import patient_pids
from storm import interrupts, kills

RUNNING = "compiled" if lwshm.compiled else "portable"
needs_both_builds = pytest.mark.skipif(not lwshm.compiled, reason="the compiled run covers it")
builds = pytest.mark.parametrize(
    "builds", [RUNNING, pytest.param("mixed", marks=needs_both_builds)]
)


@builds
def test_kill_storm(builds):
    outcome = kills.run(builds, seed=1, kills=600 if builds == "compiled" else 400)
    assert not outcome.violations, outcome.reports
    signs_of_life = ("holding", "acquiring", "stops", "notices", "detached holds")
    assert all(outcome.counts[name] for name in signs_of_life)


@pytest.mark.parametrize(
    ("play", "sign_of_life"),
    [
        ("events", "notifications"),
        ("barriers", "notifications"),
        ("sync-lock", "notices"),
        ("tasks", "cancellations"),
        ("handovers", "passed permits"),
        ("threads", "siblings' steps"),
    ],
)
def test_kill_storm_of(play, sign_of_life):
    outcome = kills.run(RUNNING, seed=1, kills=150, seconds=60, play=play, awaited=[sign_of_life])
    assert not outcome.violations, outcome.reports
    assert all(outcome.counts[name] for name in ("acquiring", "rounds", sign_of_life))


@needs_both_builds
@pytest.mark.parametrize(
    ("play", "sabotage", "violation"),
    [
        ("events", "set-unannounced", "false wake-up"),
        ("events", "never-set", "missed wake-up"),
        ("barriers", "skip-barrier", "early pass"),
        ("barriers", "deny-passing", "split round"),
        ("sync-lock", "release-early", "two holders"),
        ("tasks", "shield", "leak"),
    ],
)
def test_a_plays_checks_catch(play, sabotage, violation):
    outcome = kills.run(RUNNING, seed=1, seconds=PATIENCE, sabotage=sabotage, play=play)
    assert violation in outcome.violations, outcome.reports


@builds
def test_signal_storm(builds):
    outcome = interrupts.run(builds, seed=1, interrupts=3000 if builds == "compiled" else 1000)
    assert not outcome.violations, outcome.reports
    assert outcome.counts["queued"]
    assert outcome.counts["reentries"]


@pytest.mark.parametrize(
    ("sabotage", "violation"), [("skip-lock", "two holders"), ("ignore-notice", "torn data")]
)
def test_kill_storm_catches(sabotage, violation):
    outcome = kills.run(RUNNING, seed=1, seconds=PATIENCE, sabotage=sabotage)
    assert violation in outcome.violations, outcome.reports


def test_signal_storm_catches_a_leak():
    outcome = interrupts.run(RUNNING, seed=1, interrupts=100_000, sabotage="never-release")
    assert "leak" in outcome.violations, outcome.reports


def test_the_command_fails_when_a_lock_is_never_released():
    result = subprocess.run(
        [sys.executable, "-m", "storm", "--sabotage", "never-release", "--stall", "0.5"],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
    )
    assert result.returncode == 1
    assert "no progress: " in result.stdout, result.stdout + result.stderr


class Cut(BaseException):
    pass


class Cutter:
    """Raises once in each call, at the first line of lwshm that it has not yet cut.

    A line counts anew for each chain of calls that reaches it, except in the pure arithmetic.
    """

    def __init__(self):
        self.done = set()
        self.last = ()

    def cuts(self, function, on_sleep=None):
        def trace(frame, event, argument):
            if event == "call" and frame.f_code is machine.event_wait.__code__ and on_sleep:
                on_sleep()
            if event == "line" and (path := self.path_to(frame)) not in self.done:
                self.done.add(path)
                raise Cut  # which also ends the tracing
            return trace if is_lwshm(frame) else None

        try:
            with tracing(trace):
                function()
        except Cut:
            return True
        return False

    def path_to(self, frame):
        if frame.f_code.co_filename == layout.__file__:
            return frame.f_lineno
        path = []
        while is_lwshm(frame):
            path.append((frame.f_code.co_filename, frame.f_lineno))
            frame = frame.f_back
        self.last = tuple(path)
        return self.last


def is_lwshm(frame):
    return frame.f_globals.get("__name__", "").startswith("lwshm.")


class Rival:
    """Another thread, which takes the lock and keeps it until told."""

    def __init__(self, lock, pool):
        self.lock = lock
        self.has_it, self.may_go = threading.Event(), threading.Event()
        self.future = pool.submit(self.hold)
        self.sleeps = 0

    def hold(self):
        with self.lock.hold(timeout=PATIENCE):
            self.has_it.set()
            self.may_go.wait(PATIENCE)

    def finish(self):
        self.may_go.set()
        self.future.result()

    def finish_at_second_sleep(self):
        """The waiter audits between its first two."""
        self.sleeps += 1
        if self.sleeps == 2:
            self.finish()


def cut_acquire(cutter, lock, start_rival):
    return cutter.cuts(lock.acquire)


def cut_release(cutter, lock, start_rival):
    lock.acquire()
    return cutter.cuts(lock.release)


def cut_contended_acquire(cutter, lock, start_rival):
    rival = start_rival()
    assert rival.has_it.wait(PATIENCE)
    return cutter.cuts(lock.acquire, rival.finish_at_second_sleep)


def cut_contended_release(cutter, lock, start_rival):
    lock.acquire()
    start_rival()
    wait_until(lock.waiters)
    return cutter.cuts(lock.release)


@pytest.mark.skipif(lwshm.compiled, reason="compiled code has no lines to trace")
@over(["name"])  # the explorer cuts the keyed locks
@pytest.mark.parametrize(
    ("scene", "patience"),
    [
        (cut_acquire, 0),
        (cut_release, 0),
        (cut_contended_acquire, 0),
        (cut_contended_acquire, float("inf")),
        (cut_contended_release, 0),
    ],
)
def test_an_exception_at_any_line_leaves_the_lock_usable(segment, subject, scene, patience):
    # A cut step counts as a death.
    options = {"patience": patience, "on_owner_death": lambda _: None}
    lock, rival_lock = subject.lock(**options), subject.rival(**options)
    cutter, rivals = Cutter(), []

    def start_rival():
        rivals.append(Rival(rival_lock, pool))
        return rivals[-1]

    with ThreadPoolExecutor(1) as pool:
        was_cut = True
        while was_cut:
            try:
                was_cut = scene(cutter, lock, start_rival)
                # At the first and last lines, the cut is as good as outside the call.
                with contextlib.suppress(lwshm.NotOwnerError):
                    lock.release()
            finally:
                while rivals:
                    rivals.pop().finish()
            where = [f"{os.path.basename(file)}:{line}" for file, line in cutter.last]
            assert not lock.waiters(), where
            assert not (patience and patient_pids(segment)), where
            assert pool.submit(try_lock, rival_lock).result(), where
            assert try_lock(lock), where
    assert len(cutter.done) > 20
