"""The statements that the signal storm interrupts. `body` is a built-in, or a checked visit."""


def with_lock(door, body):
    with door.lock:
        body()


def with_hold(door, body):
    with door.lock.hold():
        body()


def with_timed_hold(door, body):
    with door.lock.hold(timeout=1000):
        body()


def with_row(door, body):
    with door.hold_row():
        body()


FORMS = (with_lock, with_lock, with_hold, with_timed_hold, with_row)
