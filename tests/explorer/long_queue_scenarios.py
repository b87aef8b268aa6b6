"""Queues that are served through hints, with the limits lowered so that a few waiters make one."""

from .patient_scenarios import BRIEF, ENDLESS, sleepers
from .scenario import MUTEX, PROCESS_LOCK, RWLOCK, SEMAPHORE, Scenario, in_both_builds, permits
from .scripts import (
    behind,
    borrow,
    choose_newest,
    do,
    holding,
    lingering,
    read,
    task_write,
    then,
    timed_borrow,
    timed_write,
    until,
    while_inside,
    with_own_handler,
    write,
)


def long_queue(locks, contenders, short=1, edits=(), **settings):
    """A queue of more than `short` is long, and a hand-off reads that many of it."""
    edits += (
        ("_protocol.waitq", "SHORT = 16", f"SHORT = {short}"),
        ("_protocol.waitq", "HEAD = 4", f"HEAD = {short}"),
    )
    return Scenario(locks, contenders, long_queues=True, edits=edits, **settings)


stay = lingering("write")
THREE_QUEUED = sleepers("write", write, write, write)
MIDDLE_GIVES_UP = {
    **sleepers("write", write, timed_write, write),
    "A": do("write", inside=until("has_ended", "C")),
}
# The first hand-off leaves a hint, which the second holder's policy must overrule.
FOUR_QUEUED = sleepers("write", stay, stay, stay, stay)

SCENARIOS = {
    "long-pair": long_queue(MUTEX, sleepers("write", write, write)),
    "long-mutex": long_queue(MUTEX, THREE_QUEUED, native=False),
    "long-free-for-all": long_queue(MUTEX, dict.fromkeys("ABCD", then(write, write))),
    # C is the last front of one queue, and comes back at the end of the next.
    "long-stale-front": long_queue(
        MUTEX,
        {
            "A": holding("write", "B", "C"),
            "B": while_inside("A", write),
            "C": behind("B", then(write, do("announce", "served"), behind("E", write))),
            "D": then(until("was_served", "C"), stay),
            "E": while_inside("D", write),
        },
    ),
    "long-two-in-front": long_queue(MUTEX, sleepers("write", write, timed_write, write, write), 2),
    "long-watched": long_queue(MUTEX, sleepers("write", write, stay, stay, stay, write)),
    "long-watcher-gives-up": long_queue(
        MUTEX, sleepers("write", write, stay, stay, do("write", inside=do("doze")), timed_write)
    ),
    "long-timeout": long_queue(MUTEX, MIDDLE_GIVES_UP, native=False),
    # The last leaves without a look at the others, while D may be joining behind it.
    "long-last-gives-up": long_queue(
        MUTEX,
        {
            **sleepers("write", write, timed_write),
            "A": do("write", inside=then(until("has_ended", "C"), until("is_asleep", "D"))),
            "D": then(until("is_asleep", "C"), do("doze"), write),
        },
    ),
    "long-1-byte": long_queue(MUTEX, MIDDLE_GIVES_UP, options={"size": 1}),
    "long-unfair": long_queue(
        MUTEX, {**THREE_QUEUED, "E": then(write, write)}, options={"handoff": False}, ordered=False
    ),
    "long-lifo": long_queue(MUTEX, FOUR_QUEUED, options={"policy": "lifo"}, ordered=False),
    "long-own-policy": long_queue(
        MUTEX, THREE_QUEUED, options={"policy": choose_newest}, ordered=False
    ),
    "long-dead-holder": long_queue(
        MUTEX, sleepers("write", do("write", inside=do("die")), write, write)
    ),
    "long-readers": long_queue(RWLOCK, sleepers("write", lingering("read"), read, write, read), 2),
    "long-upgrade": long_queue(
        RWLOCK,
        {
            "A": do("read", inside=until("is_asleep", "E")),
            "E": do("read", inside=then(until("is_asleep", "C"), do("upgrade"))),
            "D": do("read", inside=until("is_asleep", "E")),
            "B": then(until("is_inside", "A", "D", "E"), write),
            "C": behind("B", write),
        },
    ),
    "long-biased": long_queue(
        RWLOCK,
        sleepers("write", lingering("read"), write, write, read),
        options={"read_bias": True},
        ordered=False,
    ),
    "long-permits": long_queue(
        SEMAPHORE,
        {
            "A": lingering("borrow"),
            "B": behind("A", timed_borrow),
            "C": behind("B", borrow),
            "D": behind("C", do("put", 2)),
        },
        charmed="D",
    ),
    "long-process-lock": long_queue(PROCESS_LOCK, THREE_QUEUED),
    "long-tasks": long_queue(
        MUTEX,
        {
            "A": do("write", inside=until("is_asleep", "D")),
            "B": while_inside("A", write),
            "C1": behind("B", task_write),
            "D": behind("C1", write),
        },
        spare_slots=3,
    ),
    "long-patient": long_queue(
        MUTEX, sleepers("write", write, write, write), edits=BRIEF, patience={"B": ENDLESS}
    ),
    "long-handler-semaphore": long_queue(
        SEMAPHORE,
        {
            "A": do("borrow", inside=until("is_asleep", "D")),
            "E": do("borrow", inside=until("is_asleep", "D")),
            "B": then(until("is_inside", "A", "E"), with_own_handler(borrow, borrow)),
            "C": behind("B", borrow),
            "D": behind("C", borrow),
        },
        word=permits(2),
        spare_slots=1,
    ),
}
SCENARIOS |= in_both_builds(
    {
        "long-handler": long_queue(
            MUTEX,
            sleepers("write", with_own_handler(do("write_again"), write), write, write),
            options={"recursive": True},
            spare_slots=1,
        ),
    }
)
