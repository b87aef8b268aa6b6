"""The play of asyncio: several tasks at one lock, which are cancelled at any await."""

import asyncio
import contextlib
import functools
import os
from types import MappingProxyType

import lwshm

from . import actions
from .board import ACQUIRING
from .kinds import doors_by_kind
from .plays import STEPS, Play

TASKS = 4
TURNS = (1, 1, 2, 3, 4, 5, 7, 40)  # of the loop, before each cancellation


@functools.cache
def loop_of(pid):
    return asyncio.new_event_loop()


async def visit(worker, door, dwell):
    """Sharers of one process have one mark, which can only hide a fault, never feign one."""
    worker.enter(door)
    try:
        if dwell:
            await asyncio.sleep(0)
    finally:
        worker.leave(door)


async def block(worker, step, timeout=None):
    lock = step.door.lock
    worker.seat.begin(ACQUIRING)
    async with lock if timeout is None else lock.hold(timeout):
        if step.door.method == "monitor":
            lock.notify()
        await visit(worker, step.door, step.dwell)


async def wait_briefly(worker, step):
    try:
        await block(worker, step, step.timeout)
    except lwshm.LockTimeoutError:
        worker.seat.add("refusals")


async def notify_and_wait(worker, step):
    monitor = step.door.lock
    worker.seat.begin(ACQUIRING)
    async with monitor:
        monitor.notify()
        try:
            was_notified = await monitor.wait_async(step.timeout)
            worker.seat.add("notifications", was_notified)
        finally:  # a cancelled wait holds the lock again too
            await visit(worker, step.door, None)


async def hold_row(worker, step):
    if not actions.is_array(step):
        return await block(worker, step)
    worker.seat.begin(ACQUIRING)
    async with step.door.hold_row():
        for door in step.door.row:
            await visit(worker, door, step.dwell)
    return None


async def hand_over(worker, step):
    """A detached hold, which another task ends."""
    whole_row = actions.is_array(step) and step.dwell
    doors = step.door.row if whole_row else [step.door]
    hold = (step.door.hold_keys if whole_row else step.door.lock.hold)(detached=True)

    async def end():
        try:
            for door in doors:
                await visit(worker, door, step.dwell)
        finally:
            await hold.__aexit__(None, None, None)
        worker.seat.add("handovers")

    worker.seat.begin(ACQUIRING)
    await hold.__aenter__()
    worker.seat.add("detached holds")
    ending = asyncio.ensure_future(end())
    try:
        await asyncio.shield(ending)  # cancelled before its first line, it would end nothing
    finally:
        await ending


async def crowd(worker, step, turns):
    """The first task is never cancelled, and waits with no timeout. So it is a witness too."""
    second = notify_and_wait if step.door.method == "monitor" else hold_row
    forms = (block, second, hand_over, wait_briefly)
    tasks = [asyncio.ensure_future(form(worker, step)) for form in forms]
    for victim in tasks[1:]:
        for _ in range(turns):
            await asyncio.sleep(0)
        worker.seat.add("cancellations", victim.cancel())
    for task in tasks:
        with contextlib.suppress(asyncio.CancelledError):
            await task


def check_nothing_is_left(worker, door):
    for lock in (other.lock for other in door.row):
        for party in (*lock.holders(), *lock.waiters()):
            if party.pid == worker.pid:
                worker.seat.report("leak", f"tasks that have ended left {party} at {lock}")


def in_tasks(worker, step):
    turns = TURNS[(worker.seat.count("holds") + worker.pid) % len(TURNS)]
    loop_of(os.getpid()).run_until_complete(crowd(worker, step, turns))
    check_nothing_is_left(worker, step.door)


def shield_from_cancellation(worker, step):
    """Sabotage: the waiter that it takes for cancelled is still there."""

    async def main():
        task = asyncio.ensure_future(block(worker, step._replace(dwell=True)))
        await asyncio.sleep(0)
        asyncio.shield(task).cancel()
        check_nothing_is_left(worker, step.door)
        await task

    loop_of(os.getpid()).run_until_complete(main())


class Tasks(Play):
    pace = 8
    slots_each = 1 + TASKS + 2  # a doorbell may be ending as the next begins
    saboteurs = MappingProxyType({**Play.saboteurs, "shield": shield_from_cancellation})

    def steps_by_kind(self):
        forms = [(in_tasks, bool)] * 3 + [(actions.block, bool)]
        return [
            actions.draw_steps(self.random, doors, STEPS, forms)
            for doors in doors_by_kind(self.worker.doors)
        ]

    def warm_up_steps(self, steps_by_kind):
        return []  # or the nursery would fork with a helper thread running

    def witness_steps(self):
        return super().witness_steps(in_tasks)
