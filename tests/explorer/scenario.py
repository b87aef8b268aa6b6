"""What a scenario is made of."""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Scenario:
    locks: tuple  # their kinds; scripts name them by position
    contenders: dict  # name: script. A and a share a process; A1 and A2 are tasks of one loop
    options: dict = field(default_factory=dict)
    ordered: bool = True  # the options keep first in, first out
    native: bool = True  # or portable: no fast path, and exceptions and handlers at any step
    gil: bool = False  # as when compiled, a thread's siblings do not run inside its fast paths
    patience: dict = field(default_factory=dict)  # name: seconds, or None for the default; else 0
    learnt: dict = field(default_factory=dict)  # each handle's attributes, as after earlier use
    long_queues: bool = False  # the edits make a queue of a few count as long
    repairs: bool = True  # with on_owner_death, or else in the hold that was told
    word: int = 0  # what each lock's word holds at the start
    slots: int = 0  # if given, there are this many, and claiming one is part of the run
    spare_slots: int = 0
    last_ticket: int = 0
    charmed: str = ""  # these neither die nor raise, since the others rightly depend on them
    parties: int = 0  # of a barrier
    detects: bool = False  # deadlocks
    cycle: tuple = ()  # the contenders that may deadlock
    edits: tuple = ()  # to the source, to bring a limit within reach


def three(*scripts):
    return dict(zip("ABC", scripts, strict=True))


def permits(count):
    return count << 32


def in_both_builds(scenarios):
    portable = {f"{name}-portable": replace(each, native=False) for name, each in scenarios.items()}
    return scenarios | portable


MUTEX, RWLOCK, SEMAPHORE, MONITOR = ("mutex",), ("rwlock",), ("semaphore",), ("monitor",)
EVENT, BARRIER, PROCESS_LOCK = ("event",), ("barrier",), ("process lock",)
