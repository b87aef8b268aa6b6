"""Who does what. Every scenario is searched under every budget of the command and of CI."""

from . import long_queue_scenarios, patient_scenarios
from .gatherings import JANITOR
from .scenario import (
    BARRIER,
    EVENT,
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
    and_anyway,
    attend,
    await_set,
    behind,
    block_until_others_end,
    borrow,
    choose_newest,
    close,
    detach,
    die_reading,
    die_writing,
    do,
    downgrade,
    drop_block,
    end_block,
    end_thread,
    holding,
    lend,
    notify,
    notify_all,
    once_opened,
    or_exit,
    pulse,
    read,
    read_around_a_recount,
    send_home,
    task,
    task_attend,
    task_await_set,
    task_borrow,
    task_detach,
    task_read,
    task_wait,
    task_write,
    then,
    timed_attend,
    timed_await_set,
    timed_borrow,
    timed_read,
    timed_task_write,
    timed_upgrade,
    timed_wait,
    timed_write,
    try_write,
    until,
    upgrade,
    wait,
    while_inside,
    with_handler,
    with_own_handler,
    write,
    write_other,
)
from .world import SHORT_TIMEOUT


def barrier(parties, contenders, **settings):
    contenders = {**contenders, JANITOR: send_home}
    return Scenario(BARRIER, contenders, parties=parties, charmed=JANITOR, **settings)


def event(contenders, **settings):
    """S is the setter, and T stands in for it if it dies too soon."""
    contenders = {**contenders, "T": after("S", do("set_unless_done"))}
    return Scenario(EVENT, contenders, charmed="T", **settings)


def deadlock(locks, contenders, cycle=(), **settings):
    return Scenario(locks, contenders, detects=True, cycle=tuple(cycle), **settings)


WRITERS = three(write, write, write)
QUEUE = three(holding("write", "B", "C"), while_inside("A", write), while_inside("A", write))
TIMED_QUEUE = {**QUEUE, "C": behind("B", timed_write)}
NEAR_WRAP = (1 << 44) - 2
ONLY_ID_1_FITS = (("_memory.layout", "slot_id < UNLINKED & tail_mask(size)", "slot_id < 2"),)

SCENARIOS = {
    "mutex": Scenario(MUTEX, WRITERS),
    "mutex-portable": Scenario(MUTEX, three(write, write, timed_write), native=False),
    "mutex-try": Scenario(MUTEX, three(write, write, try_write), native=False),
    "mutex-try-fast": Scenario(MUTEX, three(write, try_write, try_write)),
    "mutex-stale-mark": Scenario(MUTEX, WRITERS, word=0xFFFD),
    "mutex-twice": Scenario(MUTEX, three(*[then(write, write)] * 3), last_ticket=NEAR_WRAP),
    "mutex-patient": Scenario(MUTEX, WRITERS, patience=dict.fromkeys("ABC", 2e-6)),
    "mutex-no-callback": Scenario(MUTEX, three(die_writing, write, write), repairs=False),
    "mutex-queue": Scenario(MUTEX, QUEUE),
    "mutex-timeouts": Scenario(
        MUTEX,
        {
            "A": do("write", inside=until("has_ended", "B")),
            "B": while_inside("A", timed_write),
            "C": behind("B", then(timed_write, write)),
            "D": behind("C", write),
        },
    ),
    "mutex-dead-holder": Scenario(
        MUTEX, three(die_writing, after("A", write), after("A", then(try_write, write)))
    ),
    "mutex-reused-slot": Scenario(
        MUTEX, three(die_writing, write, after("A", then(do("die", "A"), write))), slots=2
    ),
    "mutex-reused-slot-in-queue": Scenario(
        MUTEX,
        {
            "A": holding("write", "D"),
            "B": while_inside("A", write),
            "C": behind("B", write),
            "D": behind("C", then(do("die", "B"), write)),
        },
        slots=3,
    ),
    "mutex-thread-ends": Scenario(
        MUTEX, {"A": do("write", inside=do("end_thread")), "a": write, "B": write}
    ),
    "mutex-copied-file": Scenario(MUTEX, {"A": write, "B": write}, word=0x0001_0002),
    "mutex-2-bytes": Scenario(MUTEX, three(write, write, timed_write), {"size": 2}),
    "mutex-1-byte": Scenario(MUTEX, three(write, write, try_write), {"size": 1}, native=False),
    "mutex-1-byte-high-ids": Scenario(MUTEX, WRITERS, {"size": 1}, edits=ONLY_ID_1_FITS),
    "mutex-recursive": Scenario(
        MUTEX, three(do("write", inside=do("nest")), write, timed_write), {"recursive": True}
    ),
    "mutex-spin": Scenario(MUTEX, three(write, write, timed_write), {"spin": 2e-6}),
    "mutex-unfair": Scenario(MUTEX, {**TIMED_QUEUE, "D": write}, {"handoff": False}, ordered=False),
    "mutex-lifo": Scenario(MUTEX, TIMED_QUEUE, {"policy": "lifo"}, ordered=False, native=False),
    "mutex-unfair-priority": Scenario(
        MUTEX, {**QUEUE, "D": write}, {"policy": "priority", "handoff": False}, ordered=False
    ),
    "mutex-own-policy": Scenario(MUTEX, TIMED_QUEUE, {"policy": choose_newest}, ordered=False),
    "mutex-policy-blocks": Scenario(MUTEX, QUEUE, {"policy": block_until_others_end}),
    "request": Scenario(MUTEX, three(write, do("request"), do("request", timeout=0))),
    "request-dead-holder": Scenario(
        MUTEX, three(die_writing, do("request", timeout=SHORT_TIMEOUT), write), native=False
    ),
    "request-against-the-order": Scenario(
        ("mutex", "mutex"),
        three(do("write", inside=write_other), do("request", 0, do("write", 1, 0)), write),
        spare_slots=1,
    ),
    "rwlock-wwr": Scenario(RWLOCK, three(write, write, read)),
    "rwlock-wrr": Scenario(RWLOCK, three(write, read, read)),
    "rwlock-portable": Scenario(RWLOCK, three(write, read, read), native=False),
    "rwlock-try": Scenario(RWLOCK, three(write, read, try_write)),
    "rwlock-writer-gives-up": Scenario(
        RWLOCK,
        three(
            do("read", inside=until("has_ended", "C")),
            while_inside("A", timed_write),
            behind("B", read),
        ),
    ),
    "rwlock-batch": Scenario(
        RWLOCK,
        {
            "A": holding("write", "D"),
            "B": while_inside("A", read),
            "C": behind("B", timed_read),
            "D": behind("C", write),
        },
    ),
    "rwlock-recount": Scenario(
        RWLOCK, three(die_reading, after("A", read_around_a_recount), while_inside("B", try_write))
    ),
    "rwlock-rival-recounts": Scenario(
        RWLOCK,
        {
            "A": die_reading,
            "B": after("A", read_around_a_recount),
            "C": while_inside("B", try_write),
            "D": then(until("has_heard", "again"), try_write),
        },
    ),
    "rwlock-dead-writer": Scenario(RWLOCK, three(die_writing, after("A", read), after("A", read))),
    "rwlock-no-callback": Scenario(RWLOCK, three(die_writing, read, read), repairs=False),
    "rwlock-full-count": Scenario(RWLOCK, {"A": read, "B": read}, word=65_500 << 16),
    "rwlock-bias": Scenario(
        RWLOCK,
        {
            "A": holding("write", "D"),
            "B": while_inside("A", do("read", inside=until("has_ended", "D"))),
            "C": then(until("is_asleep_or_inside", "B"), write),
            "D": behind("C", read),
        },
        {"read_bias": True},
        ordered=False,
    ),
    "rwlock-upgrades": Scenario(RWLOCK, three(upgrade, upgrade, write)),
    "rwlock-upgrade-downgrade": Scenario(
        RWLOCK, three(timed_upgrade, downgrade, read), native=False
    ),
    "semaphore": Scenario(SEMAPHORE, three(borrow, borrow, timed_borrow), word=permits(1)),
    "semaphore-two-each": Scenario(
        SEMAPHORE,
        three(do("borrow", inside=timed_borrow), borrow, borrow),
        word=permits(2),
        native=False,
    ),
    "semaphore-count": Scenario(
        SEMAPHORE,
        three(do("take"), then(do("take", SHORT_TIMEOUT), borrow), do("put", 3)),
        charmed="C",
    ),
    "semaphore-sync": Scenario(
        SEMAPHORE, three(do("take"), borrow, then(*[do("give_one")] * 2)), charmed="C"
    ),
    "condition-deserted": Scenario(
        MONITOR,
        {
            "A": do("write", inside=then(do("announce", "waiting"), do("wait"))),
            "B": then(until("has_heard", "waiting"), do("unless_deserted", notify_all)),
        },
        charmed="B",
    ),
    "condition": Scenario(
        MONITOR, {**three(wait, timed_wait, notify), "D": after("C", notify_all)}, charmed="D"
    ),
    "condition-sleepers": Scenario(
        MONITOR,
        {
            "A": timed_wait,
            "B": behind("A", wait),
            "C": behind("B", notify),
            "D": after("C", notify_all),
        },
        charmed="D",
        native=False,
    ),
    "two-locks": Scenario(
        ("mutex", "rwlock"),
        three(
            do("write", inside=write_other),
            then(timed_write, write_other),
            then(write_other, write),
        ),
    ),
    # The first time that a thread holds two at once, it goes by the full path.
    "second-hold": Scenario(
        ("mutex", "rwlock"),
        {"A": do("write", inside=then(do("read", 1), write_other)), "B": then(write_other, write)},
    ),
    "hand-over-hand": Scenario(
        ("mutex", "mutex", "rwlock"),
        {"A": do("hand_over_hand", 0, 1, 2, 0, 1), "B": then(write_other, do("read", 2))},
    ),
    "handler-locks": Scenario(
        ("mutex", "mutex"),
        three(with_handler(write_other, write), write, write_other),
        native=False,
        spare_slots=1,
    ),
}

SCENARIOS |= {
    "event": event({"A": await_set, "B": timed_await_set, "S": do("set")}, native=False),
    "event-pulse": event(
        {"A": await_set, "B": await_set, "S": then(until("is_asleep", "A", "B"), pulse)}
    ),
    "barrier": barrier(3, three(attend, attend, attend)),
    "barrier-twice": barrier(2, {"A": then(attend, attend), "B": then(attend, attend)}),
    "barrier-crowd": barrier(2, dict.fromkeys("ABCD", attend)),
    "barrier-timeout": barrier(2, three(timed_attend, attend, timed_attend), native=False),
    "barrier-action": barrier(2, three(timed_attend, attend, attend), options={"action": True}),
    "barrier-action-alone": barrier(1, {"A": attend, "B": attend}, options={"action": True}),
    "barrier-abort": barrier(2, three(attend, attend, do("abort"))),
    "barrier-reset": barrier(2, three(then(attend, attend), attend, do("reset"))),
    "process-lock": Scenario(PROCESS_LOCK, three(write, write, timed_write)),
    "process-lock-threads": Scenario(PROCESS_LOCK, {"A": write, "a": write, "B": try_write}),
    "process-lock-dead-taker": Scenario(PROCESS_LOCK, three(die_writing, write, try_write)),
    "process-lock-released-by-another": Scenario(
        PROCESS_LOCK,
        three(do("keep"), after("A", do("release_for", "A")), write),
        charmed="AB",
    ),
}

# A loop needs a slot for its thread, and one for a doorbell that is ending beside one that begins.
SCENARIOS |= {
    "task": Scenario(MUTEX, {"A": write, "B1": task_write}, spare_slots=3),
    "task-unfair": Scenario(
        MUTEX,
        {
            "A": do("write", inside=until("is_queued", "B1")),
            "B1": while_inside("A", task_write),
            "C": then(
                until("is_queued", "B1"),
                do("allow_skips"),
                do("write", timeout=0, inside=then(do("pause"), until("has_ended", "A"))),
            ),
        },
        {"handoff": False},
        ordered=False,
        spare_slots=3,
    ),
    "tasks": Scenario(
        MUTEX,
        {"A": holding("write", "B1", "B2"), "B1": task_write, "B2": task_write},
        spare_slots=3,
    ),
    "task-between-threads": Scenario(
        MUTEX,
        {"A": holding("write", "C"), "B1": while_inside("A", task_write), "C": behind("B1", write)},
        spare_slots=3,
    ),
    "task-again": Scenario(
        MUTEX,
        {
            "A": then(*[holding("write", "B1")] * 2),
            "B1": then(*[while_inside("A", task_write)] * 2),
        },
        spare_slots=3,
    ),
    "task-timeout": Scenario(
        MUTEX,
        {"A": holding("write", "B2"), "B1": timed_task_write, "B2": task_write},
        spare_slots=3,
    ),
    "task-dead-holder": Scenario(
        MUTEX,
        {
            "A": do("write", inside=then(until("is_asleep", "B1"), do("die"))),
            "B1": task_write,
            "C": behind("B1", write),
        },
        spare_slots=3,
    ),
    "task-readers": Scenario(
        RWLOCK,
        {"A": holding("read", "B1", "B2"), "B1": task_write, "B2": task_read},
        spare_slots=3,
    ),
    "task-permits": Scenario(
        SEMAPHORE,
        {"A": holding("borrow", "B1", "B2"), "B1": task_borrow, "B2": task_borrow},
        word=permits(1),
        spare_slots=3,
    ),
    "task-condition": Scenario(
        MONITOR,
        {
            "A1": task_wait,
            "B": behind("A1", wait),
            "C": then(until("is_asleep", "A1", "B"), notify),
            "D": then(until("has_ended", "C", "A1"), notify_all),
        },
        charmed="CD",
        spare_slots=3,
    ),
    "task-relocks": Scenario(
        MONITOR,
        {"A1": task_wait, "B": behind("A1", do("write", inside=then(close, do("pause"))))},
        charmed="B",
        spare_slots=3,
    ),
    "task-event": event(
        {
            "A1": task_await_set,
            "A2": task_await_set,
            "S": then(until("is_asleep", "A1", "A2"), pulse),
        },
        spare_slots=3,
    ),
    "task-barrier": barrier(2, {"A": attend, "B1": task_attend}, spare_slots=3),
}

TWO, THREE = MUTEX * 2, MUTEX * 3
SCENARIOS |= {
    "deadlock": deadlock(
        TWO, {"A": do("cross", 0, 1, do("pause")), "B": do("cross", 1, 0, do("pause"))}, "AB"
    ),
    "deadlock-of-three": deadlock(
        THREE,
        three(*(do("cross", n, (n + 1) % 3, until("holds_any", *"ABC")) for n in range(3))),
        "ABC",
    ),
    "deadlock-with-a-task": deadlock(
        TWO,
        {
            "A": do("cross", 0, 1, until("is_crossing", "B1")),
            "B1": while_inside("A", task("use_async", "write", 1, inside=["cross_async", 0])),
        },
        ["A", "B1"],
        spare_slots=3,
    ),
    "no-deadlock-in-order": deadlock(
        ("mutex", "rwlock"),
        three(
            do("write", 1, inside=until("has_audited", "B")),
            do("cross", 0, 1),
            do("cross", 0, 1),
        ),
    ),
    "no-deadlock-with-a-timeout": deadlock(
        TWO,
        {
            "A": do("cross", 0, 1, until("holds_any", "B")),
            "B": do("write", 1, inside=then(until("holds_any", "A"), do("write", 0, 0.002))),
        },
    ),
    # A's search can find B1 still waiting for lock 1, and then find that it holds lock 0.
    "no-deadlock-in-a-stale-reading": deadlock(
        TWO,
        {
            "C": do("write", inside=then(until("has_audited", "A"), do("cancel", "B1"))),
            "A": while_inside("C", do("cross", 1, 0, until("is_asleep", "B1"))),
            "B1": then(
                until("holds_any", "A"),
                task("use_async", "write", 1),
                task("use_async", inside=["pause_async"]),
            ),
        },
        options={"handoff": False},
        ordered=False,
        spare_slots=3,
    ),
}

# A detached hold has a slot of its own. Here `a` ends the blocks that A began.
SCENARIOS |= in_both_builds(
    {
        "detached": Scenario(
            MUTEX, {"A": detach, "a": once_opened("A", end_block), "B": write}, spare_slots=1
        ),
        "detached-dropped": Scenario(
            MUTEX,
            {"A": detach, "a": once_opened("A", drop_block), "B": once_opened("A", write)},
            spare_slots=1,
        ),
        "detached-own-thread": Scenario(
            MUTEX,
            {
                "A": then(detach, try_write, write, do("write", inside=do("detach_in_vain"))),
                "a": once_opened("A", behind("A", end_block)),
            },
            {"recursive": True},
            spare_slots=2,
        ),
        "detached-permit": Scenario(
            SEMAPHORE,
            {
                "A": then(do("detach", "permit"), borrow),
                "a": once_opened("A", end_block),
                "B": timed_borrow,
            },
            word=permits(1),
            gil=True,
            spare_slots=1,
        ),
        "task-detached": Scenario(
            MUTEX,
            {
                "A": holding("write", "B1"),
                "B1": while_inside("A", task_detach),
                "b": once_opened("B1", end_block),
                "C": behind("B1", write),
            },
            spare_slots=3,
        ),
    }
)
SCENARIOS |= {
    "detached-outlives-its-thread": Scenario(
        MUTEX,
        {"A": then(detach, end_thread), "a": after("A", end_block), "B": then(try_write, write)},
        spare_slots=1,
    ),
    "detached-dead-holder": Scenario(
        MUTEX, three(die_writing, then(detach, do("die")), after("A", write)), spare_slots=1
    ),
    "detached-readers": Scenario(
        RWLOCK,
        {
            "A": then(do("detach", "read"), read),
            "a": once_opened("A", end_block),
            "B": then(timed_write, write),
        },
        spare_slots=1,
    ),
    "detached-array-timeout": Scenario(
        TWO,
        {
            "A": do("detach", numbers=(0, 1), timeout=SHORT_TIMEOUT),
            "a": once_opened("A", end_block),
            "B": then(do("write", 1, inside=until("has_opened", "A")), write),
        },
        native=False,
        spare_slots=1,
    ),
    "deadlock-detached": deadlock(
        TWO,
        {
            "A": do(
                "write",
                inside=then(
                    until("holds_any", "B"), do("cross_by", do("detach", numbers=(1,))), end_block
                ),
            ),
            "B": do("cross", 1, 0, until("holds_any", "A")),
        },
        "AB",
        spare_slots=1,
    ),
    "deadlock-detached-array": deadlock(
        TWO,
        {
            "A": then(
                until("holds_any", "B"), do("cross_by", do("detach", numbers=(0, 1))), end_block
            ),
            "B": do("cross", 1, 0, until("is_asleep", "A")),
        },
        "AB",
        native=False,
        spare_slots=1,
    ),
    "deadlock-detached-by-a-task": deadlock(
        TWO,
        {
            "A": do("cross", 0, 1, until("is_crossing", "B1")),
            "B1": while_inside(
                "A", task("use_async", "write", 1, inside=["cross_detached_async", 0])
            ),
        },
        ["A", "B1"],
        spare_slots=4,
    ),
    # A and B wait for each other's locks, but `a` can end A's hold.
    "no-deadlock-detached": deadlock(
        TWO,
        {
            "A": then(detach, until("holds_any", "B"), do("cross_by", write_other)),
            "a": once_opened("A", then(until("has_audited", "A", "B"), end_block)),
            "B": once_opened("A", do("cross", 1, 0)),
        },
        spare_slots=1,
    ),
    "no-deadlock-detached-by-a-task": deadlock(
        TWO,
        {
            "A1": then(task_detach, until("holds_any", "B"), task("cross_async", 1)),
            "a": once_opened("A1", then(until("has_audited", "A1", "B"), end_block)),
            "B": once_opened("A1", do("cross", 1, 0)),
        },
        spare_slots=3,
    ),
}

# Plain blocks over a semaphore, ended in another thread.
SCENARIOS |= in_both_builds(
    {
        "loan": Scenario(
            SEMAPHORE,
            {"A": then(lend, borrow), "a": once_opened("A", end_block), "B": borrow},
            word=permits(2),
            gil=True,
        ),
        "loan-awaited-by-its-thread": Scenario(
            SEMAPHORE,
            {"A": then(lend, borrow), "a": once_opened("A", end_block), "B": borrow},
            word=permits(1),
            gil=True,
        ),
        "loan-swapped": Scenario(
            SEMAPHORE,
            {
                "A": then(lend, borrow),
                # The inner end returns a's own permit, and so the outer returns one of A's.
                "a": once_opened("A", and_anyway(do("borrow", inside=end_block), end_block)),
                "B": timed_borrow,
            },
            word=permits(2),
            gil=True,
        ),
        "loan-thread-ends": Scenario(
            SEMAPHORE,
            {
                "A": then(lend, end_thread),
                "a": once_opened("A", end_block),
                "B": once_opened("A", borrow),
            },
            word=permits(1),
            gil=True,
        ),
        "loan-two-enders": Scenario(
            SEMAPHORE,
            {
                "A": then(lend, do("lend", SHORT_TIMEOUT), do("announce", "lent"), end_thread),
                "a": then(until("has_lent", "A"), end_block),
                "A1": then(until("has_lent", "A"), end_block),
            },
            word=permits(2),
            gil=True,
        ),
    }
)

# A's handler takes the lock that A is in the middle of taking, holding or releasing.
SCENARIOS |= in_both_builds(
    {
        "handler-recursive": Scenario(
            MUTEX,
            {
                "A": while_inside("B", with_own_handler(do("write_again"), write)),
                "B": holding("write", "A", "C"),
                "C": behind("A", write),
            },
            {"recursive": True},
            spare_slots=1,
        ),
        "handler-recursive-dead-holder": Scenario(
            MUTEX,
            {"A": after("B", with_own_handler(do("write_again"), write)), "B": die_writing},
            {"recursive": True},
            spare_slots=1,
        ),
        "handler-semaphore-dead-holder": Scenario(
            SEMAPHORE,
            {
                "A": then(until("has_ended", "B", "C"), with_own_handler(borrow, borrow)),
                "B": do("borrow", inside=do("die")),
                "C": do("borrow", inside=do("die")),
            },
            word=permits(2),
            spare_slots=1,
        ),
        "handler-semaphore": Scenario(
            SEMAPHORE,
            {
                "A": then(until("is_inside", "B", "C"), with_own_handler(borrow, borrow)),
                "B": holding("borrow", "A"),
                "C": holding("borrow", "A"),
            },
            word=permits(2),
            spare_slots=1,
        ),
        "handler-process-lock": Scenario(
            PROCESS_LOCK,
            {
                "A": while_inside("B", with_own_handler(do("write_unless_held"), or_exit(write))),
                "B": or_exit(holding("write", "A", "C")),
                "C": behind("A", or_exit(write)),
            },
            spare_slots=1,
        ),
    }
)

SCENARIOS |= patient_scenarios.SCENARIOS | long_queue_scenarios.SCENARIOS
