"""The statements that the signal storm interrupts. `body` is a built-in, or a checked visit."""

import contextlib

import lwshm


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


def with_keys(door, body):
    with door.hold_keys(timeout=1000):
        body()


def with_new_handle(door, body):
    with door.ask_again():
        body()


def with_another_held(door, body):
    with door.row[0].lock, door.row[-1].lock:
        body()


def with_nesting(door, body):
    with door.lock:
        if door.recursive:
            with door.lock:
                body()


def in_task(door, body):
    """For a caller that is in a task. With no time to wait, it is never suspended."""

    async def block():
        async with door.lock.hold(0):
            body()

    with contextlib.suppress(StopIteration, lwshm.LockTimeoutError):
        block().send(None)


FORMS = (with_lock, with_lock, with_hold, with_timed_hold, with_row, with_keys)
FORMS += (with_new_handle, with_another_held, with_nesting, in_task)
