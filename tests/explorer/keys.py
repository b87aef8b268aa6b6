"""Scenarios and planted bugs for keyed locks: `python -m explorer.keys --help`."""

import functools
import math
import sys
from dataclasses import dataclass, replace

import click

from . import search, suite
from .cuts import after_every_call
from .key_world import KeyWorld
from .scenario import in_both_builds
from .scheduler import Budget


@dataclass(frozen=True)
class Scenario:
    contenders: dict  # name: script. A and a share a process; A1 and A2 are tasks of one loop
    before: str = "write z"  # the script of a process that has gone by the start
    ways: int = 1  # entries in each level
    alike: bool = False  # all keys have one fingerprint
    has_readers: bool = False
    notices_kept: int = 0
    native: bool = True  # or portable: no fast path, and exceptions and handlers at any step
    patience: float = 0
    handler: str = ""  # the script of A's signal handler
    pauses: tuple = ()  # like "A bindings.claim": before that call, a switch costs no preemption
    edits: tuple = ()
    world = KeyWorld


def mutexes(*scripts, names="ABCD", **further):
    return Scenario(dict(zip(names, scripts, strict=False)), **further)


rwlocks = functools.partial(mutexes, has_readers=True)
DEAD_WRITER = "take a; die"
TASKS = "A1", "A2", "B"

SCENARIOS = in_both_builds(
    {
        # Binding.
        "first-level": mutexes("write a", "write a", before=""),
        "same-key": mutexes("write a", "write a", ways=2),
        "claims-meet": mutexes("write a", "write a", ways=2, pauses=("A bindings.commit",)),
        "cancelled": mutexes("write a", "take a; take b; pause; drop b; drop a", ways=2),
        "grown-meanwhile": mutexes("write a", "take b; take a; drop b; pause; drop a"),
        "herd": rwlocks("write a", "write a", "write a", "write a"),
        "two-keys": mutexes("write a; write b", "write b"),
        "two-keys-alike": mutexes("write a; write b", "write b", alike=True),
        "evicted": mutexes("write a", "write b; try a", before="write a"),
        "overtaken": mutexes("write a", "take b; pause; drop b", before="write a"),
        "raced": mutexes("write a", "take b; pause; drop b"),
        "evicted-alike": mutexes("write a", "write b; try b", before="write a", alike=True),
        "stranger-waits": mutexes("write a", "write b", "timed b", before="write a", alike=True),
        "torn-record": mutexes("write aa", "write ba; write ab", before="write ab", alike=True),
        "vacated": mutexes("write a", "take b; pause; take a; drop b; drop a", ways=2),
        "vacated-three": mutexes("take b; pause; drop b", "write a", "write a", ways=2),
        "looked-up": mutexes(
            "take b; pause; take a; drop b; downgrade a; drop a",
            "try a",
            ways=2,
            alike=True,
            has_readers=True,
            pauses=("B bindings.vacancy", "B bindings.claim", "B bindings.give_up"),
        ),
        # Pins.
        "waiter": mutexes("write a; write b", "write a", before="write a"),
        "waiters": mutexes("write a", "write a", "write b", before="write a"),
        "timeout": mutexes("write a; write b", "timed a; try b"),
        "patient": mutexes("write a; write b", "write a", patience=math.inf),
        "threads": mutexes("write a; write b", "write b; write a", names="Aa"),
        "hold": mutexes("write a b", "write b a"),
        "hold-alike": mutexes("write a b", "write b", alike=True),
        "unpinned": mutexes(
            "try a; write c",
            "take a; pause; drop a; write b",
            pauses=("A pins.lower_flag", "B ownership.acquire_for"),
        ),
        "pinned-and-passed": mutexes(
            "request a", "write a; write b", before="write a", pauses=("A ownership.holder_for",)
        ),
        "hold-timed": mutexes("timed a b", "write b; write c"),
        "detached": mutexes("detach a", "write b; write a", before="write a"),
        "request": mutexes("request a", "write a; write b"),
        "request-timed": mutexes("timed_request a; write b", "write a"),
        "asked": mutexes("ask a", "write a; write b", before=DEAD_WRITER),
        "readers": rwlocks("read a; write b", "read a; write a"),
        "readers-alike": rwlocks("read a", "write b; read b", before="write a", alike=True),
        "upgrade": rwlocks("share a; upgrade a; downgrade a; drop a", "read a; write b"),
        "rwlock-evicted": rwlocks("write a", "read b", "write b", before="write a"),
        "left-behind": rwlocks("write a", "share b; die", "try b"),
        "bound-pair": mutexes("write a", "try a", before="write a"),
        "tasks": mutexes("write a", "write b", "write a", names=TASKS),
        "tasks-hold": mutexes("write a b", "timed a", "write b", names=TASKS, alike=True),
        "task-swept": mutexes("write a", "write b", names=("A1", "B"), before=DEAD_WRITER),
        # Sweeps.
        "swept-holder": mutexes("take a; pause; drop a; write a", "write b", before="write a"),
        "swept-holder-returns": mutexes(
            "take a; pause; drop a; pause; take a; pause; drop a",
            "write b",
            pauses=("B sweeps.tagged", "B sweeps.settle"),
        ),
        "swept-holder-stays": mutexes(
            "take a; pause; drop a", "write b", notices_kept=1, pauses=("B sweeps.tagged",)
        ),
        "pin-handed-on": rwlocks(
            "grab a; pause; drop a",
            "write b",
            before=DEAD_WRITER,
            pauses=("A ownership.acquire_for",),
        ),
        "doubted-twice": rwlocks(
            "write b",
            "write a",
            "write c",
            before="share a; die",
            pauses=("A sweeps.settle", "B ownership.acquire_for", "C sweeps.tagged"),
        ),
        "two-sweepers": rwlocks("write b", "write c", before="share a; die"),
        "three-sweepers": rwlocks("write b", "write b", "write b", before="share a; die"),
        "dead-reader": rwlocks("write b", "read a", before="share a; die"),
        "dead-readers": rwlocks("share a; die", "read a; write b", "write a"),
        # Notices.
        "forgotten": mutexes("write b", "write a", before=DEAD_WRITER),
        "forgotten-alike": mutexes("write b", "write a; write c", before=DEAD_WRITER, alike=True),
        "forgotten-back": mutexes("write b", "take a; pause; drop a", before=DEAD_WRITER),
        "forgotten-read": rwlocks("read b", "read a", before=DEAD_WRITER),
        "forgotten-two": mutexes("write c", "write d e", before="take a b; die", ways=2),
        "forgotten-meanwhile": mutexes(
            "write a",
            "take b; take a; drop b; die",
            "write b c",
            ways=2,
            pauses=("A bindings.claim",),
        ),
        "kept": mutexes("write b", "write c", before=DEAD_WRITER, notices_kept=1),
        "dies-inside": mutexes("take a; die", "write b; write a"),
    }
)
SCENARIOS |= {
    name: replace(scenario, native=False)
    for name, scenario in {
        "handler-other-key": mutexes("write a", handler="write b"),
        "handler-between-calls": mutexes(
            "write a", handler="write b", edits=(("_protocol.locking", None, after_every_call),)
        ),
        "handler-same-key": mutexes("write a", handler="try a", ways=2),
        "handler-sweeps": mutexes("write b", "write a", handler="write c", before=DEAD_WRITER),
        "handler-in-wait": mutexes("write a", "write a", handler="write b", alike=True),
        "handler-reads": rwlocks("read a", "write b", handler="read c"),
    }.items()
}

LEADS = range(1, 61)


class Livelock(suite.Bug):
    def hunt(self):
        edits = ((self.module, self.old, self.new),)
        return search.march(self.scenarios[self.scenario], LEADS, edits)


Bug = functools.partial(suite.Bug, SCENARIOS)
BINDINGS, PINS, SWEEPS, FAST = (
    f"keyed.{name}" for name in ("bindings", "pins", "sweeps", "fast_paths")
)
TWICE, STRANGER, ROBBED = "bound twice", "stranger's lock", "the word was taken from"
UNTOLD, NEVER_DIED, GREW = "was not told", "never died", "the table grew"
FALSE_NOTICE = "no writer died"
RIVAL = "if is_alike and other != entry and is_rival(arena, table, other, key):"
PIN_TAG = "    machine.store64(pin.tag, layout.make_pin(entry))\n"
PIN_BOUND = (
    "    if found:\n        # Until the flag is up, it may go to a key with the same mark.\n"
    "        if raise_flag(lock, arena) and bindings.has_key(arena, table, entry, key):\n"
    "            return True\n        lower_flag(lock, arena)\n        return False\n"
)
CLAIM = "    if not bindings.claim(arena, table, entry, key):\n        return False\n"
HAS_BIT = "bindings.may_have_lost_notice(arena, table, key)"
FIRST_STATE = f"    state = layout.NOTICE if {HAS_BIT} else layout.FREE\n"
SET_BIT = " " * 20 + "bindings.remember_notice(arena, table, entry, doubted)\n"
FREE = " " * 20 + "table.excess_notices -= arena.cas(entry, doubted, 0)\n"
SETTLE = "    state, mark = "
LOWER = "        lower_flag(lock, holder.slots.arena)"

BUGS = {
    "a claim makes no second scan": Bug(BINDINGS, RIVAL, "if False:", "same-key", Budget(1), TWICE),
    "a rival's claim is not cancelled": Bug(
        BINDINGS,
        "if arena.cas(entry, control, layout.with_mark(control, layout.UNBOUND)):",
        "if True:",
        "same-key",
        Budget(1),
        TWICE,
    ),
    "a cancellation that fails is not tried again": Bug(
        BINDINGS,
        "if arena.cas(entry, control, layout.with_mark(control, layout.UNBOUND)):",
        "if arena.cas(entry, control, layout.with_mark(control, layout.UNBOUND)) or True:",
        "claims-meet",
        Budget(1),
        TWICE,
    ),
    "a cancelled claim's entry is freed under its claimant": Bug(
        BINDINGS,
        "layout.with_mark(control, layout.UNBOUND)",
        "0",
        "cancelled",
        Budget(1),
        "record was written",
    ),
    "a claim waits for a rival's": Bug(
        BINDINGS,
        "if arena.cas(entry, control, layout.with_mark(control, layout.UNBOUND)):",
        "if False:",
        "same-key",
        Budget(deaths=1),
        "does not end",
    ),
    "a claim scans only the levels that it knew": Bug(
        BINDINGS,
        "key.data)\n    level = 0\n    while bucket := bucket_at(arena, table, key, level):",
        "key.data)\n    level = 0\n"
        "    while level < table.known and (bucket := bucket_at(arena, table, key, level)):",
        "grown-meanwhile",
        Budget(1),
        TWICE,
    ),
    "a claim takes an entry that is no longer idle": Bug(
        BINDINGS,
        "not layout.is_idle(control) or not arena.cas",
        "not arena.cas",
        "raced",
        Budget(1),
        ROBBED,
    ),
    "a pin does not keep an entry busy": Bug(
        BINDINGS,
        "arena.cas(entry, control, with_one_more_pin(control))",
        "arena.cas(entry, control, control)",
        "overtaken-portable",
        Budget(1),
        STRANGER,
    ),
    "a fingerprint passes for the key": Bug(
        BINDINGS,
        "== mark and has_key(arena, table, entry, key)\n",
        "== mark\n",
        "hold-alike",
        Budget(),
        "does not end",
    ),
    "a holder believes the first match": Bug(
        PINS, "bindings.find_held(", "bindings.find(", "looked-up", Budget(1), "NotOwnerError"
    ),
    "a level is published by a plain store": Bug(
        BINDINGS,
        "arena.cas(link, 0, ",
        "arena.store(link, ",
        "first-level",
        Budget(1),
        "level was replaced",
    ),
    "the record is not checked after pinning": Bug(
        PINS,
        " and bindings.has_key(arena, table, entry, key)",
        "",
        "evicted-alike-portable",
        Budget(1),
        STRANGER,
    ),
    "a claimed entry is pinned": Bug(
        BINDINGS,
        "if layout.mark_in(control) != layout.make_key_mark(key.hashed, layout.BOUND):",
        "if False:",
        "evicted-portable",
        Budget(2),
        STRANGER,
    ),
    "a pin's tag is written after its flag": Bug(
        PINS,
        PIN_TAG + PIN_BOUND,
        PIN_BOUND.replace("return True", f"{PIN_TAG.strip()}; return True") + PIN_TAG,
        "overtaken-portable",
        Budget(1),
        STRANGER,
    ),
    "a claimant's tag is written after its claim": Bug(
        PINS,
        PIN_TAG + PIN_BOUND + CLAIM,
        PIN_BOUND.replace("found:\n", f"found:\n    {PIN_TAG}") + CLAIM + PIN_TAG,
        "two-keys-portable",
        Budget(1),
        "record was written",
    ),
    "a second pin leaves the flag at one": Bug(
        BINDINGS,
        "layout.MANY_PINS if layout.pins_in(control) else layout.ONE_PIN",
        "layout.ONE_PIN",
        "waiter-portable",
        Budget(1),
        STRANGER,
    ),
    "one of many pins lowers the flag": Bug(
        BINDINGS,
        "if layout.pins_in(control) != layout.ONE_PIN:",
        "if False:",
        "waiter-portable",
        Budget(2),
        STRANGER,
    ),
    "the flag is lowered after the tag has gone": Bug(
        PINS,
        LOWER,
        "        machine.store64(pin.tag, 0)\n" + LOWER,
        "unpinned-portable",
        Budget(),
        STRANGER,
    ),
    "an exception leaves a pin": Bug(
        PINS,
        "            if parting is not None:\n                unpin(parting)\n",
        "",
        "same-key-portable",
        Budget(exceptions=1),
        "left a",
    ),
    "a release takes no pin": Bug(
        PINS,
        "pin_held(parting, holder, self.entry)",
        "pass",
        "handler-other-key",
        Budget(handlers=1),
        "DeadlockError",
    ),
    "a fast release of a read-write lock takes no pin": Bug(
        FAST,
        "if layout.kind_of(word_key) == layout.KIND_RWLOCK:",
        "if False:",
        "left-behind",
        Budget(1),
        "no other user",
    ),
    "the fast path does not check the record": Bug(
        FAST,
        "layout.word_in(control) and bindings.has_key(arena, table, entry, key)",
        "layout.word_in(control)",
        "evicted-alike",
        Budget(1),
        STRANGER,
    ),
    "the fast path enters with only its pin": Bug(
        FAST,
        "        begin_step(hold)\n        if arena.cas(",
        "        if arena.cas(",
        "bound-pair",
        Budget(1),
        FALSE_NOTICE,
    ),
    "a pin leaves a sweep's doubt": Bug(
        BINDINGS,
        "layout.MANY_PINS if layout.pins_in(control) else layout.ONE_PIN",
        "layout.pins_in(control) or layout.ONE_PIN",
        "swept-holder-returns-portable",
        Budget(1),
        ROBBED,
    ),
    "the fast path drops the flag": Bug(
        FAST,
        "0 if is_only_pin else layout.MANY_PINS",
        "0",
        "pinned-and-passed",
        Budget(1),
        STRANGER,
    ),
    "the fast path ignores the bit": Bug(FAST, HAS_BIT, "False", "forgotten", Budget(), UNTOLD),
    "the fast path reads the bit before its scan": Bug(
        FAST,
        f"{CLAIM}    if not {HAS_BIT}:",
        f"    has_bit = {HAS_BIT}\n{CLAIM}    if not has_bit:",
        "forgotten-meanwhile",
        Budget(),
        UNTOLD,
    ),
    "the bit is read before the scan": Bug(
        PINS,
        CLAIM + FIRST_STATE,
        FIRST_STATE + CLAIM,
        "forgotten-meanwhile-portable",
        Budget(),
        UNTOLD,
    ),
    "the bit is set after the entry is freed": Bug(
        SWEEPS,
        SET_BIT + FREE,
        FREE + SET_BIT.replace("doubted)", "0)"),
        "forgotten",
        Budget(deaths=1),
        UNTOLD,
    ),
    "a bit is set by a plain store": Bug(
        BINDINGS,
        "if arena.cas(offset, bits, bits | layout.forgotten_bit(hashed)):",
        "if not arena.store(offset, bits | layout.forgotten_bit(hashed)):",
        "forgotten-two",
        Budget(1),
        "was cleared",
    ),
    "a bit is set for the key that has taken the entry since": Bug(
        BINDINGS,
        "if arena.load(entry) != doubted:",
        "if False:",
        "forgotten-alike",
        Budget(1),
        NEVER_DIED,
    ),
    "a notice is freed though its key has come back": Bug(
        SWEEPS,
        "arena.cas(entry, doubted, 0)",
        "not arena.store(entry, 0)",
        "forgotten-back",
        Budget(1),
        ROBBED,
    ),
    "a holder that has left passes for dead": Bug(
        SWEEPS,
        "return slots.arena.cas(entry, doubted, settled)",
        "return not slots.arena.store(entry, settled)",
        "swept-holder-stays",
        Budget(),
        FALSE_NOTICE,
    ),
    "a sweep makes a single scan": Bug(
        SWEEPS, "tagged(slots, before, {}) | ", "", "pin-handed-on", Budget(1), ROBBED
    ),
    "a sweep scans before it doubts": Bug(
        SWEEPS,
        SETTLE,
        f"    doubted = slots.arena.load(entry)\n{SETTLE}",
        "swept-holder-returns",
        Budget(),
        ROBBED,
    ),
    "a sweep takes another's doubt for its own": Bug(
        SWEEPS,
        SETTLE,
        "    if is_doubted(now := slots.arena.load(entry)):\n"
        f"        doubted = layout.with_pins(doubted, layout.pins_in(now))\n{SETTLE}",
        "doubted-twice-portable",
        Budget(),
        STRANGER,
    ),
    "the end of a doubt drops the flag": Bug(
        SWEEPS,
        "layout.MANY_PINS if was_pinned else 0",
        "0",
        "evicted-portable",
        Budget(1),
        STRANGER,
    ),
    "a sweep believes the tags of the dead": Bug(
        SWEEPS, " and slots.is_alive(owner)", "", "dead-reader", Budget(), GREW
    ),
    "a sweep frees a dead writer's word": Bug(
        SWEEPS,
        "table.source.algorithm.recovered(state, Census())",
        "0",
        "forgotten",
        Budget(),
        UNTOLD,
    ),
    "a sweep takes a dead reader for a writer": Bug(
        SWEEPS,
        "table.source.algorithm.recovered(state, Census())",
        "state and layout.NOTICE",
        "dead-reader",
        Budget(),
        NEVER_DIED,
    ),
    "a sweep does not give way to another": Livelock(
        SCENARIOS,
        SWEEPS,
        "stand_back(holder, table, machine.now() - began)",
        "pass",
        "two-sweepers",
        Budget(),
        "does not end",
    ),
    "a commit overlooks a cancellation": Bug(
        BINDINGS,
        "if layout.with_pins(control, layout.ONE_PIN) != claimed:",
        "if False:",
        "same-key",
        Budget(1),
        TWICE,
    ),
    "the table grows with no sweep": Bug(
        SWEEPS, "set(entries) - sweep(holder, table, entries)", "()", "dead-reader", Budget(), GREW
    ),
}

main = suite.command(SCENARIOS, BUGS, "Search the schedules of keyed locks.")


@main.command()
def lockstep():
    """Run every scenario a step from each thread in turn, with each lead for the first."""
    outcomes = []
    for name, scenario in SCENARIOS.items():
        outcomes.append(search.march(scenario, LEADS))
        click.echo(f"{name}: {outcomes[-1]}")
    click.echo(f"{sum(outcome.runs for outcome in outcomes):,} runs in all")
    sys.exit(any(outcome.failure for outcome in outcomes))


if __name__ == "__main__":
    main()
