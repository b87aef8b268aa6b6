"""A bell is a flag that says that someone may be asleep, and a semaphore. A ring wakes one sleeper.

The flag may safely be set with nobody there. A death can swallow a ring, so every sleep has an end.
"""

from ..._system import machine

EVENT = 8


def reset(bell: int) -> None:
    machine.event_reset(bell + EVENT)


def listen(bell: int) -> None:
    """Before the last look at what one is waiting for."""
    machine.cas64(bell, 0, 1)


def ring(bell: int) -> None:
    """After a CAS or a system call that may have ended someone's wait."""
    if machine.load64(bell) and machine.cas64(bell, 1, 0):
        machine.event_post(bell + EVENT)


def sleep(bell: int, deadline: int) -> None:
    machine.event_wait(bell + EVENT, deadline)


def pass_on(bell: int) -> None:
    """For a sleeper that leaves. The ring that woke it cleared the flag for all the others too."""
    machine.event_post(bell + EVENT)
