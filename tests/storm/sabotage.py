"""Workers that break the rules, to show that each check can fail."""

import signal

from .actions import NAP


def skip_the_lock(worker, step):
    """It leaves the data alone, or the storm might end on torn data before its mark is seen."""
    marks = step.door.cell.marks
    marks[worker.seat.number] = worker.mark_for(step.door)
    NAP()
    marks[worker.seat.number] = 0


def ignore_the_notice(worker, step):
    """It looks at nothing, so the torn data is left for an honest worker to find."""
    if not step.door.has_callback:
        with step.door.lock:
            pass


def never_release(worker, step):
    step.door.lock.acquire()
    signal.pause()


SABOTEURS = {
    "skip-lock": skip_the_lock,
    "ignore-notice": ignore_the_notice,
    "never-release": never_release,
}
