"""Who does what. Every scenario is searched under every budget of the command and of CI."""

from dataclasses import dataclass, field

from .scripts import (
    after,
    behind,
    block_until_others_end,
    borrow,
    choose_newest,
    die_reading,
    die_writing,
    do,
    downgrade,
    holding,
    notify,
    notify_all,
    read,
    read_around_a_recount,
    then,
    timed_borrow,
    timed_read,
    timed_upgrade,
    timed_wait,
    timed_write,
    try_write,
    until,
    upgrade,
    wait,
    while_inside,
    with_handler,
    write,
    write_other,
)
from .world import SHORT_TIMEOUT


@dataclass(frozen=True)
class Scenario:
    locks: tuple  # their kinds; scripts name them by position
    contenders: dict  # name: script. Names that differ only in case share a process
    options: dict = field(default_factory=dict)
    ordered: bool = True  # the options keep first in, first out
    native: bool = True  # or portable: no fast path, and exceptions and handlers at any step
    patience: int = 0  # in yields
    repairs: bool = True  # with on_owner_death, or else in the hold that was told
    word: int = 0  # what each lock's word holds at the start
    slots: int = 0  # if given, there are this many, and claiming one is part of the run
    spare_slots: int = 0
    last_ticket: int = 0
    charmed: str = ""  # these neither die nor raise, since the others rightly depend on them
    edits: tuple = ()  # to the source, to bring a limit within reach


def three(*scripts):
    return dict(zip("ABC", scripts, strict=True))


def permits(count):
    return count << 32


MUTEX, RWLOCK, SEMAPHORE, MONITOR = ("mutex",), ("rwlock",), ("semaphore",), ("monitor",)
WRITERS = three(write, write, write)
QUEUE = three(holding("write", "B", "C"), while_inside("A", write), while_inside("A", write))
TIMED_QUEUE = {**QUEUE, "C": behind("B", timed_write)}
NEAR_WRAP = (1 << 44) - 2
ONLY_ID_1_FITS = (("layout", "slot_id < UNLINKED & tail_mask(size)", "slot_id < 2"),)

SCENARIOS = {
    "mutex": Scenario(MUTEX, WRITERS),
    "mutex-portable": Scenario(MUTEX, three(write, write, timed_write), native=False),
    "mutex-try": Scenario(MUTEX, three(write, write, try_write), native=False),
    "mutex-stale-mark": Scenario(MUTEX, WRITERS, word=0xFFFD),
    "mutex-twice": Scenario(MUTEX, three(*[then(write, write)] * 3), last_ticket=NEAR_WRAP),
    "mutex-patient": Scenario(MUTEX, WRITERS, patience=2),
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
    "handler-locks": Scenario(
        ("mutex", "mutex"),
        three(with_handler(write_other, write), write, write_other),
        native=False,
        spare_slots=1,
    ),
}
