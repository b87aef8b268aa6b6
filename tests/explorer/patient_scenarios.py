"""Waiters that sleep outside the queue. A contender that is given no patience queues at once."""

import math

from .machine import TICK
from .scenario import (
    MONITOR,
    MUTEX,
    PROCESS_LOCK,
    RWLOCK,
    SEMAPHORE,
    Scenario,
    in_both_builds,
    permits,
    three,
)
from .scripts import (
    after,
    behind,
    borrow,
    die_writing,
    do,
    holding,
    lingering,
    notify_all,
    or_exit,
    read,
    task_write,
    then,
    timed_borrow,
    timed_write,
    until,
    upgrade,
    wait,
    while_inside,
    with_own_handler,
    write,
)
from .world import EPOCH

ENDLESS, FINITE, DEFAULT = math.inf, 0.0002, None  # FINITE ends before a short timeout does
# Every pause is a free switch, so one round stands for each spin, and one or two for each count.
BRIEF = (
    ("_protocol.spinning", "SHORTEST_SPIN = 2_000", f"SHORTEST_SPIN = {TICK}"),
    ("_protocol.spinning", "LONGEST_SPIN = 100_000", f"LONGEST_SPIN = {TICK}"),
    ("_protocol.patience", "MOST_DEFEATS = 8", "MOST_DEFEATS = 2"),
    ("_protocol.patience", "MOST_COURTESIES = 20", "MOST_COURTESIES = 1"),
)
# Or a release would have the next one wake another, and that would hide a lost wake-up.
WOKE_JUST_NOW = {"last_wake": 2 * EPOCH}
SPINS = {"spin_limit": TICK}
SATURATED = {"is_saturated": True, "collisions": -6}
TURN_IS_OVER = {**SATURATED, "turn_ends": -1, "sleepers": 1, "turn_began": EPOCH // 2}


def patient(locks, contenders, patience=ENDLESS, learnt=(), **settings):
    """`patience` is everyone's, or else is given by name."""
    if not isinstance(patience, dict):
        patience = dict.fromkeys(contenders, patience)
    learnt = WOKE_JUST_NOW | dict(learnt)
    return Scenario(locks, contenders, patience=patience, learnt=learnt, edits=BRIEF, **settings)


def sleepers(call, *scripts):
    """A holds the lock until the others have gone to sleep, one after another."""
    names = "BCDEF"[: len(scripts)]
    contenders = {"A": holding(call, *names), "B": while_inside("A", scripts[0])}
    for before, name, script in zip(names, names[1:], scripts[1:], strict=False):
        contenders[name] = behind(before, script)
    return contenders


TWO_ASLEEP = sleepers("write", write, write)
GIVES_UP = sleepers("write", timed_write, write)
RETURNS = {**TWO_ASLEEP, "A": then(holding("write", "B", "C"), write)}
OUTLASTED = {**TWO_ASLEEP, "A": do("write", inside=until("is_queued", "B"))}
B_QUEUES, C_QUEUES = {"A": ENDLESS, "C": ENDLESS}, {"A": ENDLESS, "B": ENDLESS}

SCENARIOS = {
    "patient-pair": patient(MUTEX, {"A": then(write, write), "B": write}, learnt=SPINS),
    "patient-mutex": patient(MUTEX, three(write, write, write)),
    "patient-sleepers": patient(MUTEX, TWO_ASLEEP, native=False),
    "patient-passed": patient(MUTEX, RETURNS, learnt=SPINS),
    "patient-wakes-two": patient(MUTEX, RETURNS, learnt={"last_wake": 0}),
    "patient-timeout": patient(MUTEX, GIVES_UP, native=False),
    "patient-finite": patient(MUTEX, OUTLASTED, FINITE),
    "patient-finite-timeout": patient(MUTEX, GIVES_UP, {"B": FINITE, "C": ENDLESS}),
    "patient-default": patient(MUTEX, OUTLASTED, DEFAULT),
    "patient-defeated": patient(
        MUTEX, {**TWO_ASLEEP, "A": then(*[lingering("write")] * 3)}, DEFAULT
    ),
    "patient-behind-the-queue": patient(MUTEX, RETURNS, B_QUEUES),
    "patient-before-the-queue": patient(MUTEX, TWO_ASLEEP, C_QUEUES),
    "patient-queue-gives-up": patient(MUTEX, GIVES_UP, B_QUEUES),
    "patient-unfair": patient(MUTEX, RETURNS, B_QUEUES, options={"handoff": False}, ordered=False),
    "patient-dead-holder": patient(MUTEX, three(die_writing, write, write)),
    "patient-1-byte": patient(MUTEX, GIVES_UP, options={"size": 1}),
    "patient-2-bytes": patient(MUTEX, RETURNS, B_QUEUES, options={"size": 2}),
    "patient-readers": patient(RWLOCK, sleepers("write", lingering("read"), read, write)),
    "patient-writer": patient(RWLOCK, sleepers("read", write, read), {"B": ENDLESS, "C": DEFAULT}),
    "patient-reader-behind-the-queue": patient(
        RWLOCK,
        {**sleepers("read", timed_write, read), "A": do("read", inside=until("has_ended", "C"))},
        B_QUEUES,
    ),
    "patient-downgrade": patient(
        RWLOCK,
        {
            **sleepers("write", read, read),
            "A": do("write", inside=then(until("is_asleep", "C"), do("downgrade"), do("linger"))),
        },
        B_QUEUES,
    ),
    "patient-upgrade": patient(RWLOCK, three(upgrade, read, write)),
    "patient-biased": patient(
        RWLOCK, sleepers("read", write, read), B_QUEUES, options={"read_bias": True}, ordered=False
    ),
    "patient-semaphore": patient(
        SEMAPHORE, sleepers("borrow", timed_borrow, borrow), word=permits(1)
    ),
    "patient-permits": patient(
        SEMAPHORE,
        three(lingering("borrow"), lingering("borrow"), then(do("linger"), do("put", 2))),
        charmed="C",
        learnt=SPINS,
    ),
    "patient-permits-and-queue": patient(
        SEMAPHORE,
        three(do("take"), lingering("borrow"), then(do("linger"), do("put", 2))),
        {"B": ENDLESS},
        charmed="C",
    ),
    "patient-process-lock": patient(PROCESS_LOCK, GIVES_UP),
    "patient-process-lock-queue": patient(PROCESS_LOCK, RETURNS, B_QUEUES),
    "patient-condition": patient(MONITOR, three(wait, write, after("B", notify_all)), charmed="C"),
    "patient-task": patient(
        MUTEX,
        {"A": holding("write", "C"), "B1": while_inside("A", task_write), "C": behind("B1", write)},
        B_QUEUES,
        spare_slots=3,
    ),
    "patient-saturated": patient(MUTEX, RETURNS, learnt=SATURATED),
    "patient-saturated-timeout": patient(
        MUTEX, {**GIVES_UP, "A": RETURNS["A"]}, DEFAULT, learnt=SATURATED
    ),
    "patient-saturated-queue": patient(MUTEX, RETURNS, C_QUEUES, learnt=SATURATED),
    "patient-saturated-1-byte": patient(MUTEX, RETURNS, options={"size": 1}, learnt=SATURATED),
    "patient-saturated-rwlock": patient(
        RWLOCK, {**sleepers("write", read, write), "A": RETURNS["A"]}, learnt=SATURATED
    ),
    "patient-saturated-permits": patient(
        SEMAPHORE,
        three(lingering("borrow"), timed_borrow, then(do("linger"), do("put"), do("put"), borrow)),
        charmed="C",
        learnt=SATURATED,
    ),
    "patient-turn-over": patient(MUTEX, RETURNS, learnt=TURN_IS_OVER),
    "patient-turn-over-process-lock": patient(PROCESS_LOCK, RETURNS, learnt=TURN_IS_OVER),
}


def interrupted(call, handler, script):
    """B's handler wants the lock for which B is waiting outside the queue, with C behind it."""
    return sleepers(call, with_own_handler(handler, script), script)


RECURSIVE = {"options": {"recursive": True}, "spare_slots": 1}
SCENARIOS |= in_both_builds(
    {
        "patient-handler": patient(
            MUTEX, interrupted("write", do("write_again"), write), learnt=SPINS, **RECURSIVE
        ),
        "patient-handler-saturated": patient(
            MUTEX, interrupted("write", do("write_again"), write), learnt=SATURATED, **RECURSIVE
        ),
    }
)
SCENARIOS |= {
    "patient-handler-semaphore": patient(
        SEMAPHORE,
        {
            "A": then(until("is_inside", "B", "C"), with_own_handler(borrow, borrow)),
            "B": holding("borrow", "A"),
            "C": holding("borrow", "A"),
        },
        word=permits(2),
        native=False,
        spare_slots=1,
    ),
    "patient-handler-timeout": patient(
        MUTEX,
        {
            **interrupted("write", do("write_again"), timed_write),
            "A": do("write", inside=do("doze")),
            "C": behind("B", write),
        },
        native=False,
        **RECURSIVE,
    ),
    "patient-handler-finite": patient(
        MUTEX,
        {
            **interrupted("write", do("write_again"), write),
            "A": do("write", inside=do("doze")),
        },
        {"B": FINITE, "C": ENDLESS},
        native=False,
        **RECURSIVE,
    ),
    "patient-handler-process-lock": patient(
        PROCESS_LOCK, interrupted("write", do("write_unless_held"), or_exit(write)), spare_slots=1
    ),
}
