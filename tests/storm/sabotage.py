"""Workers that break the rules, to show that each check can fail."""

import signal


def skip_the_lock(worker, step):
    worker.visit(step.door, step.dwell)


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
