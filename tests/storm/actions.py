"""The ways in which a worker takes locks. Each is a function of the worker and a `Step`."""

import contextlib
import functools
import os
import time
from collections.abc import Callable
from typing import NamedTuple

import lwshm

from .board import ACQUIRING, FIRST_HALF, IN_A_BURST, SECOND_HALF
from .kinds import Door

# The longer ones outlast the patience on a slow lock, and so expire in the queue.
TIMEOUTS = (0.000_02, 0.000_1, 0.000_5, 0.001_5, 0.003)
NAP = functools.partial(time.sleep, 0.000_05)
# A holder that gives up its core lets a queue form, however few cores there are.
DWELLS = (None, None, None, None, os.sched_yield, NAP)
BURST = 200 if lwshm.compiled else 3


class Step(NamedTuple):
    action: Callable
    door: Door
    later: Door | None  # into a lock that may be taken while `door` is held
    timeout: float
    dwell: Callable | None


ACTIONS = []


def action(weight=1, when=lambda step: True):
    def register(function):
        ACTIONS.extend([(function, when)] * weight)
        return function

    return register


def draw_steps(random, doors, count, actions=ACTIONS, dwells=DWELLS, inner_doors=None):
    inner_doors = inner_doors or doors
    steps = []
    while len(steps) < count:
        function, applies = random.choice(actions)
        door = random.choice(doors)
        later = [other for other in inner_doors if other.cell.number > door.cell.number] or [None]
        step = Step(function, door, *map(random.choice, (later, TIMEOUTS, dwells)))
        if applies(step):
            steps.append(step)
    return steps


def is_lock(step):
    """A semaphore's bare acquire would lose the permit with its process."""
    return not step.door.permits


def is_array(step):
    return step.door.method in ("mutexes", "rwlocks")


def is_side(exclusive):
    return lambda step: step.door.method == "rwlocks" and step.door.exclusive == exclusive


@action(weight=3)
def block(worker, step):
    worker.seat.begin(ACQUIRING)
    with step.door.lock:
        worker.visit(step.door, step.dwell)


@action(weight=3, when=is_lock)
def try_once(worker, step):
    attempt(worker, step, blocking=False)


@action(weight=2, when=is_lock)
def wait_briefly(worker, step):
    attempt(worker, step, timeout=step.timeout)


def attempt(worker, step, **arguments):
    worker.seat.begin(ACQUIRING)
    if step.door.lock.acquire(**arguments):
        worker.visit(step.door, step.dwell)
        step.door.lock.release()
    else:
        worker.seat.add("refusals")


@action(when=lambda step: step.later)
def nest(worker, step):
    inner = step._replace(door=step.later)
    block(worker, step._replace(dwell=lambda: block(worker, inner)))


@action(when=lambda step: step.door.recursive or is_side(False)(step))
def take_twice(worker, step):
    def take_again():
        with step.door.lock:
            pass

    block(worker, step._replace(dwell=take_again))


@action(weight=2, when=is_lock)
def request(worker, step):
    worker.seat.begin(ACQUIRING)
    pending = step.door.lock.request()
    if step.dwell:
        step.dwell()
    if pending.poll() or pending.wait(step.timeout):
        worker.visit(step.door)
        step.door.lock.release()
    else:
        pending.cancel()
        worker.seat.add("refusals")


@action(weight=2, when=is_side(False))
def upgrade(worker, step):
    door = step.door
    worker.seat.begin(ACQUIRING)
    with door.lock:
        worker.enter(door)  # its mark stands throughout, so no writer may come between
        worker.seat.begin(ACQUIRING)
        upgraded = door.whole.upgrade(None if step.dwell else step.timeout)
        worker.leave(door)
        if upgraded:
            worker.visit(door.other_side, step.dwell)


@action(weight=2, when=is_side(True))
def downgrade(worker, step):
    door = step.door
    worker.seat.begin(ACQUIRING)
    with door.lock:
        worker.visit(door)
        worker.visit(door.other_side, door.whole.downgrade)


@action(weight=6, when=lambda step: step.door.method == "monitor")
def notify_and_wait(worker, step):
    monitor = step.door.lock
    worker.seat.begin(ACQUIRING)
    with monitor:
        worker.visit(step.door, monitor.notify_all if step.dwell else monitor.notify)
        worker.seat.begin(ACQUIRING)
        worker.seat.add("notifications", monitor.wait(step.timeout))
        worker.visit(step.door)


@action()
def hold_row(worker, step, timeout=None):
    visit_row(worker, step, step.door.hold_row(timeout))


def visit_row(worker, step, holding):
    worker.seat.begin(ACQUIRING)
    with holding:
        for door in step.door.row:
            worker.enter(door)
        if step.dwell:
            step.dwell()
        for door in step.door.row:
            worker.leave(door)


@action()
def hold_row_briefly(worker, step):
    with contextlib.suppress(lwshm.LockTimeoutError):
        hold_row(worker, step, step.timeout)
        return
    worker.seat.add("refusals")


@action(when=is_array)
def hold_keys(worker, step):
    visit_row(worker, step, step.door.hold_keys())


@action(weight=2)
def detach(worker, step, timeout=None):
    worker.seat.begin(ACQUIRING)
    with step.door.lock.hold(timeout, detached=True):
        worker.seat.add("detached holds")
        worker.visit(step.door, step.dwell)


@action()
def detach_briefly(worker, step):
    try:
        detach(worker, step, step.timeout)
    except lwshm.LockTimeoutError:
        worker.seat.add("refusals")


@action(when=lambda step: step.door.exclusive)
def detach_and_try(worker, step):
    def try_beside():
        with contextlib.suppress(lwshm.LockTimeoutError), step.door.lock.hold(0):
            worker.seat.report("two holders", "a thread got past its own detached hold")

    detach(worker, step._replace(dwell=try_beside))


@action(when=is_array)
def detach_row(worker, step):
    hold = step.door.hold_keys if step.dwell else step.door.hold_row
    visit_row(worker, step, hold(detached=True))
    worker.seat.add("detached holds")


@action(weight=2, when=lambda step: step.door.has_callback)
def burst(worker, step):
    """The checks take far longer than a compiled lock, so here most kills land in the lock."""
    lock, fields = step.door.lock, step.door.cell.fields
    worker.seat.begin(IN_A_BURST)
    with lock:
        if fields[FIRST_HALF] != fields[SECOND_HALF]:
            worker.check_data(step.door.cell)
    for _ in range(BURST):
        with lock:
            pass
