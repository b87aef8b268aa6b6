"""Scenarios and planted bugs for the channel under queues: `python -m explorer.channels --help`."""

import functools
from dataclasses import dataclass, replace

from . import suite
from .channel_world import NO_MAXSIZE, SMALL_RINGS, ChannelWorld
from .scheduler import Budget


@dataclass(frozen=True)
class Scenario:
    contenders: dict  # name: script
    maxsize: int = NO_MAXSIZE
    pipe_size: int = 8
    has_tasks: bool = False
    space: int = 1 << 20  # bytes of the file, for rings
    is_mapped: bool = True  # or else rings are reached by system calls
    native: bool = True  # or portable: exceptions and handlers at any step
    handler: str = ""  # what the first contender's signal handler does
    edits: tuple = SMALL_RINGS
    world = ChannelWorld


def scenario(maxsize=NO_MAXSIZE, pipe_size=8, has_tasks=False, handler="", **scripts):
    return Scenario(scripts, maxsize, pipe_size, has_tasks, native=not handler, handler=handler)


SCENARIOS = {
    "unread": scenario(A="put a; put w", B="send b; size"),
    "pair": scenario(A="put a; put b", B="get", I="drain"),
    "audited": scenario(A="put a", B="timed_get", I="size; size"),
    "laps": scenario(A="send a; send b; send c | send d; send w; send e", B="get; get", I="drain"),
    "wraps": scenario(A="send a; send b; send c; get | send w; send d; send e", I="drain"),
    "brim": scenario(A="send a; send b; send c; send d; get | send e; send f", I="drain"),
    "reserved": scenario(A="send v; send w; get | send m", I="drain"),
    "rivals": scenario(A="send a", B="send b", I="drain"),
    "swept": scenario(A="send a; get | send b; send c", B="sweep", I="drain"),
    "swept-unread": scenario(B="sweep", A="send a; get | send b"),
    "swept-and-reused": scenario(B="sweep", A="send a; get | send b", C="send c"),
    "overtaken": scenario(A="send a; send b | send c", B="get", I="drain"),
    "oversized": scenario(A="send a; send x; send b", B="get; get", I="drain"),
    "bounded": scenario(1, A="put a; put b", B="put c", I="drain"),
    "bounded-timeouts": scenario(2, A="put a | timed_put b", B="timed_put c", C="timed_get"),
    "admissions": scenario(A="put a | put b; put c", B="put d | put e"),
    "backlog": scenario(3, 1, A="put a; put b; put c; put d", I="drain"),
    "overflow": scenario(4, has_tasks=True, A="borrow; put a | put x; put b", I="drain", J="join"),
    "overflow-unread": scenario(A="borrow; put a | put x; put b", B="size"),
    "full-pipe": scenario(pipe_size=1, A="send a; send b", B="send c", I="drain"),
    "crowd": scenario(B="get", C="get", I="get", A="send a; send b; send c"),
    "sleepers": scenario(B="get", I="drain", J="drain", A="send a; send b"),
    "tasks": scenario(has_tasks=True, A="put a | put b", B="get; done", I="drain", J="join"),
    "tasks-beget": scenario(has_tasks=True, B="put a; get | put b; done", I="drain", J="join"),
    "worker": scenario(A="send a; send b |", B="work | get; get", I="size"),
    "handler-puts": scenario(3, handler="timed_put h", A="put a; put b", I="drain"),
    "handler-sends": scenario(handler="send h", A="send a; send b", I="drain"),
}
SCENARIOS |= {
    "full-file": replace(scenario(A="send x; send a", B="send y", I="drain"), space=160),
    "full-file-idle": replace(scenario(A="send a; get |", B="put x", I="drain"), space=160),
    "full-file-short": replace(scenario(A="send a", B="send x", I="drain"), space=160),
    "unmapped": replace(SCENARIOS["wraps"], is_mapped=False),
}
SCENARIOS |= {
    f"{name}-portable": replace(SCENARIOS[name], native=False)
    for name in ("pair", "bounded", "oversized", "tasks", "swept", "full-file", "overflow")
}

Bug = functools.partial(suite.Bug, SCENARIOS)
TORN, COUNT, LOST_WAKE_UP = "came torn", "qsize() is", "a wake-up was lost"
UNRESERVED = "is not reserved"
DEATH = Budget(deaths=1)

BUGS = {
    "the token goes before the packet is written": Bug(
        "sync._channel.channel",
        "            ring.append(offset, serial, message)\n"
        "            machine.store64(address + OUTGOING, token)\n"
        "            machine.store64(address + ANNOUNCED, serial)\n"
        "            space.end_lease(address)  # from here, the announcement keeps the ring\n"
        "            if not self.pipe.give(token):\n",
        "            is_given = self.pipe.give(token)\n"
        "            ring.append(offset, serial, message)\n"
        "            machine.store64(address + ANNOUNCED, serial)\n"
        "            space.end_lease(address)\n"
        "            if not is_given:\n",
        "pair",
        Budget(1),
        TORN,
    ),
    "a packet is reused while a receiver copies it": Bug(
        "sync._channel.rings", " and not (held and tail in held)", "", "laps", Budget(1), TORN
    ),
    "a ring is reset while a receiver copies from it": Bug(
        "sync._channel.tokens",
        " and not held_offsets(board, sender)",
        "",
        "overtaken",
        Budget(1),
        TORN,
    ),
    "a packet may fill the ring to its tail": Bug(
        "sync._channel.rings", "0 if size < tail", "0 if size <= tail", "brim", Budget(), TORN
    ),
    "the mark for a wrap is put past what is reserved": Bug(
        "sync._channel.rings", "size + messages.WORD)", "size)", "reserved", Budget(), UNRESERVED
    ),
    "two senders take one range": Bug(
        "sync._channel.space",
        "if not overlaps(taken_ranges(board, seat), ring):",
        "if True:",
        "rivals",
        Budget(1),
        TORN,
    ),
    "a ring is revoked during an append": Bug(
        "sync._channel.space",
        "if lease & STATE or",
        "if lease & REVOKED or",
        "swept",
        Budget(1),
        UNRESERVED,
    ),
    "a revoker misses an append that came and went": Bug(
        "sync._channel.space",
        "(lease | STATE) + 1 | APPENDING",
        "APPENDING",
        "swept-unread",
        Budget(1),
        UNRESERVED,
    ),
    "a ring is revoked between its token and the count of it": Bug(
        "sync._channel.tokens",
        ">= machine.load64(seat + ANNOUNCED)",
        ">= machine.load64(seat + ANNOUNCED - 8)",  # SENT
        "swept",
        Budget(1),
        UNRESERVED,
    ),
    "a range is reused while its pages are being given back": Bug(
        "sync._channel.space",
        "        replace(own_seat + CLEARING, ring)\n",
        "",
        "swept-and-reused",
        Budget(1),
        UNRESERVED,
    ),
    "a dead revoker's range is cleared though it had yet to revoke it": Bug(
        "sync._channel.space",
        "if not overlaps(owned_ranges(board, 0), ring):",
        "if True:",
        "swept-unread",
        DEATH,
        UNRESERVED,
    ),
    "a dead sender keeps its lease": Bug(
        "sync._channel.seats",
        "    space.settle(board, address)\n",
        "",
        "full-file",
        DEATH,
        "no room for X",
    ),
    "a receiver does not ring for space in the file": Bug(
        "sync._channel.seats",
        "    bells.ring(board.base + SPACE_BELL)\n",
        "",
        "full-file-short",
        Budget(),
        LOST_WAKE_UP,
    ),
    "a dead sender's last token is not looked for in the pipe": Bug(
        "sync._channel.seats", "pipe.may_hold(token)", "False", "unread", DEATH, COUNT
    ),
    "a dead sender's last token is not looked for in the seats": Bug(
        "sync._channel.seats",
        "        or tokens.offset_of(token) in tokens.held_offsets(board, seat.number)\n",
        "",
        "audited",
        Budget(1, deaths=1),
        COUNT,
    ),
    "a dead sender's admission is not confirmed": Bug(
        "sync._channel.counts",
        "machine.cas64(count_at, count, count + 1)\n\n\ndef admit",
        "return word\n\n\ndef admit",
        "unread",
        DEATH,
        COUNT,
    ),
    "an admission is confirmed from a stale word": Bug(
        "sync._channel.counts",
        "if machine.load64(board.base + ADMISSION) == word:",
        "if True:",
        "admissions",
        Budget(1, deaths=1),
        COUNT,
    ),
    "a message that changes seats is counted at both": Bug(
        "sync._channel.outbox",
        "        counts.drop(channel.board, old.number)\n",
        "",
        "overflow-unread",
        Budget(),
        COUNT,
    ),
    "a dead sender's backlog goes on counting": Bug(
        "sync._channel.seats",
        "        raise_to(address + DROPPED, unsent)\n",
        "",
        "backlog",
        DEATH,
        COUNT,
    ),
    "a dead receiver's token is not noticed": Bug(
        "sync._channel.seats",
        "        or machine.load64(seat + HELD) != 0\n",
        "",
        "oversized",
        DEATH,
        COUNT,
    ),
    "a worker's seat does not keep its task's label": Bug(
        "sync._channel.seats",
        "    raise_to(seat.address + TAKEN, window.load(packet + messages.LABEL))\n",
        "",
        "worker",
        DEATH,
        "label",
    ),
    "a sleeper does not pass the bell on": Bug(
        "sync._channel.channel", "if has_slept:", "if False:", "crowd", Budget(1), LOST_WAKE_UP
    ),
    "a receiver does not ring for a vacancy": Bug(
        "sync._channel.seats",
        "    bells.ring(board.base + VACANCY_BELL)\n    bells.ring(board.seat(",
        "    bells.ring(board.seat(",
        "bounded",
        Budget(),
        LOST_WAKE_UP,
    ),
    "join misses a task that another has put": Bug(
        "sync._channel.unfinished",
        "return total + counts.admissions(board) - admitted",
        "return total",
        "tasks-beget",
        Budget(1),
        "join() returned",
    ),
    "a dead receiver's task is waited for": Bug(
        "sync._channel.seats",
        "    unfinished.forgive(board, address)\n",
        "",
        "tasks",
        DEATH,
        "no audit helps",
    ),
}

main = suite.command(SCENARIOS, BUGS, "Search the schedules of the channel under queues and pools.")

if __name__ == "__main__":
    main()
