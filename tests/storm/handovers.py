"""The play of blocks that end in another thread than they began in, or never."""

import threading
import traceback

from . import actions
from .board import ACQUIRING
from .kinds import doors_by_kind
from .plays import STEPS, Play


def in_a_thread(worker, function, *arguments):
    def run():
        try:
            function(*arguments)
        except Exception:
            worker.seat.report("error", traceback.format_exc())

    thread = threading.Thread(target=run)
    thread.start()
    thread.join()


def begin(worker, block, doors):
    worker.seat.begin(ACQUIRING)
    block.__enter__()
    for door in doors:
        worker.enter(door)


def end(worker, block, doors, count):
    for door in doors:
        worker.leave(door)
    block.__exit__(None, None, None)
    worker.seat.add("handovers")
    worker.seat.add(count)


def hand_over(worker, step, block, doors, count):
    if step.dwell:  # the block outlives the thread that began it
        in_a_thread(worker, begin, worker, block, doors)
        step.dwell()
        end(worker, block, doors, count)
    else:
        begin(worker, block, doors)
        in_a_thread(worker, end, worker, block, doors, count)


def pass_hold(worker, step):
    hand_over(worker, step, step.door.lock.hold(detached=True), [step.door], "detached holds")


def pass_row(worker, step):
    hand_over(worker, step, step.door.hold_keys(detached=True), step.door.row, "detached holds")


def pass_permit(worker, step):
    hand_over(worker, step, step.door.lock, [step.door], "passed permits")


def pass_permit_of_hold(worker, step):
    hand_over(worker, step, step.door.lock.hold(), [step.door], "passed permits")


def drop(worker, step):
    """It leaves the data torn, so the next holder must be told."""
    block = step.door.lock.hold(detached=True)
    begin(worker, block, [step.door])
    step.door.cell.marks[worker.seat.number] = 0
    worker.seat.add("dropped holds")
    worker.begin_release()
    del block


def is_any(step):
    return True


def is_semaphore(step):
    return step.door.permits


class Handovers(Play):
    pace = 16  # or most workers die before their first thread has run
    forms = (  # each with the steps that it suits, and repeated for weight
        *[(pass_hold, is_any), (pass_row, actions.is_array)] * 2,
        *[(pass_permit, is_semaphore), (pass_permit_of_hold, is_semaphore)] * 3,
        (drop, is_any),
        (actions.block, is_any),
        (actions.try_once, actions.is_lock),
    )

    def steps_by_kind(self):
        kinds = doors_by_kind(self.worker.doors)
        kinds += [doors for doors in kinds if doors[0].permits] * 2  # they have the most to show
        return [actions.draw_steps(self.random, doors, STEPS, self.forms) for doors in kinds]

    def warm_up_steps(self, steps_by_kind):
        return []  # or the nursery could fork while a thread is still ending
