"""Who does what. Every scenario is searched under every budget of the command and of CI."""

from dataclasses import dataclass

from .world import SHORT_TIMEOUT


@dataclass(frozen=True)
class Scenario:
    locks: tuple  # their kinds; scripts name them by position
    contenders: dict  # name: script. Names that differ only in case share a process
    native: bool = True  # or portable: no fast path, and exceptions and handlers at any step
    patience: int = 0  # in yields
    repairs: bool = True  # with on_owner_death, or else in the hold that was told
    word: int = 0  # what each lock's word holds at the start
    slots: int = 0  # if given, there are this many, and claiming one is part of the run
    spare_slots: int = 0
    last_ticket: int = 0


def write(me):
    me.write()


def read(me):
    me.read()


def try_write(me):
    me.write(timeout=0)


def timed_write(me):
    me.write(timeout=SHORT_TIMEOUT)


def timed_read(me):
    me.read(timeout=SHORT_TIMEOUT)


def die_writing(me):
    me.write(inside=lambda me: me.die())


def die_reading(me):
    me.read(inside=lambda me: me.die())


def end_thread_writing(me):
    me.write(inside=lambda me: me.end_thread())


def then(*scripts):
    def script(me):
        for part in scripts:
            part(me)

    return script


def holding(use, *names):
    """Keeps the lock until these contenders are asleep, so that a queue costs no preemption."""
    return lambda me: getattr(me, use)(
        inside=lambda me: me.until(lambda: all(map(me.is_asleep, names)))
    )


def after(name, script, state="has_ended"):
    return then(lambda me: me.until(lambda: getattr(me, state)(name)), script)


def kill(name):
    return lambda me: me.die(name)


def while_inside(name, script):
    return after(name, script, "is_inside")


def behind(name, script):
    return after(name, script, "is_asleep")


def with_handler(handler, script):
    def install(me):
        me.thread.handler = lambda: handler(me)

    return then(install, script)


def write_other(me):
    me.write(1)


def read_twice(me):
    me.read(inside=lambda me: me.pause())
    me.pause()
    me.read(inside=lambda me: me.announce("again"))


def nested(me):
    me.write(0, inside=write_other)


MUTEX, RWLOCK = ("mutex",), ("rwlock",)
NEAR_WRAP = (1 << 44) - 2

SCENARIOS = {
    "mutex": Scenario(MUTEX, {"A": write, "B": write, "C": write}),
    "rwlock-wwr": Scenario(RWLOCK, {"A": write, "B": write, "C": read}),
    "rwlock-wrr": Scenario(RWLOCK, {"A": write, "B": read, "C": read}),
    "mutex-portable": Scenario(MUTEX, {"A": write, "B": write, "C": timed_write}, native=False),
    "rwlock-portable": Scenario(RWLOCK, {"A": write, "B": read, "C": read}, native=False),
    "mutex-try": Scenario(MUTEX, {"A": write, "B": write, "C": try_write}, native=False),
    "rwlock-try": Scenario(RWLOCK, {"A": write, "B": read, "C": try_write}),
    "mutex-stale-mark": Scenario(MUTEX, dict.fromkeys("ABC", write), word=0xFFFD),
    "mutex-twice": Scenario(MUTEX, dict.fromkeys("ABC", then(write, write)), last_ticket=NEAR_WRAP),
    "mutex-patient": Scenario(MUTEX, dict.fromkeys("ABC", write), patience=2),
    "mutex-no-callback": Scenario(MUTEX, {"A": die_writing, "B": write, "C": write}, repairs=False),
    "mutex-queue": Scenario(
        MUTEX,
        {
            "A": holding("write", "B", "C"),
            "B": while_inside("A", write),
            "C": while_inside("A", write),
        },
    ),
    "mutex-timeouts": Scenario(
        MUTEX,
        {
            "A": lambda me: me.write(inside=lambda me: me.until(lambda: me.has_ended("B"))),
            "B": while_inside("A", timed_write),
            "C": behind("B", then(timed_write, write)),
            "D": behind("C", write),
        },
    ),
    "mutex-dead-holder": Scenario(
        MUTEX, {"A": die_writing, "B": after("A", write), "C": after("A", then(try_write, write))}
    ),
    "mutex-reused-slot": Scenario(
        MUTEX, {"A": die_writing, "B": write, "C": after("A", write)}, slots=2
    ),
    "mutex-reused-slot-in-queue": Scenario(
        MUTEX,
        {
            "A": holding("write", "D"),
            "B": while_inside("A", write),
            "C": behind("B", write),
            "D": behind("C", then(kill("B"), write)),
        },
        slots=3,
    ),
    "mutex-thread-ends": Scenario(MUTEX, {"A": end_thread_writing, "a": write, "B": write}),
    "mutex-copied-file": Scenario(MUTEX, {"A": write, "B": write}, word=0x0001_0002),
    "rwlock-writer-gives-up": Scenario(
        RWLOCK,
        {
            "A": lambda me: me.read(inside=lambda me: me.until(lambda: me.has_ended("C"))),
            "B": while_inside("A", timed_write),
            "C": behind("B", read),
        },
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
    "rwlock-rival-recounts": Scenario(
        RWLOCK,
        {
            "A": die_reading,
            "B": after("A", read_twice),
            "C": while_inside("B", try_write),
            "D": after("again", try_write, "has_heard"),
        },
    ),
    "rwlock-recount": Scenario(
        RWLOCK, {"A": die_reading, "B": after("A", read_twice), "C": while_inside("B", try_write)}
    ),
    "rwlock-dead-writer": Scenario(
        RWLOCK, {"A": die_writing, "B": after("A", read), "C": after("A", read)}
    ),
    "rwlock-no-callback": Scenario(RWLOCK, {"A": die_writing, "B": read, "C": read}, repairs=False),
    "rwlock-full-count": Scenario(RWLOCK, {"A": read, "B": read}, word=65_500 << 16),
    "two-locks": Scenario(
        ("mutex", "rwlock"),
        {"A": nested, "B": then(timed_write, write_other), "C": then(write_other, write)},
    ),
    "handler-locks": Scenario(
        ("mutex", "mutex"),
        {"A": with_handler(write_other, write), "B": write, "C": write_other},
        native=False,
        spare_slots=1,
    ),
}
