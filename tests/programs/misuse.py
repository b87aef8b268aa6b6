"""Misuses every class that a user can reach. Each call may raise, and none may crash.

It prints each attempt before making it, so the last line names the one that crashed.
"""

import contextlib
import copy
import inspect
import itertools
import mmap
import pickle
import sys
import warnings
from collections.abc import Iterator

import lwshm
from lwshm import sync

WRONG = [None, "no/such/thing", object()]  # as a name or a path, that text makes no file
# Those of `object` itself, and those that would only break the sweep.
LEFT_ALONE = {"__class__", "__del__", "__delattr__", "__setattr__", "__init_subclass__", "__dir__"}
# With no argument, or with None for a timeout, these wait for someone else.
BLOCKING = {"wait", "wait_async", "wait_for", "get", "join", "acquire", "__enter__", "__aenter__"}
CONTEXT = sync.get_context("fork")
ORIGINALS = sync.Process, sync.ProcessPoolExecutor  # or built on one, with no compiled field
SEGMENT = lwshm.Segment()
NAMES = map(str, itertools.count())


def region():
    return SEGMENT.region(SEGMENT.buffer(next(NAMES), 64))


def chain():
    return SEGMENT.linked_list(next(NAMES), 4, 4)


def table():
    return SEGMENT.hash_table(next(NAMES), 4, 4, 4)


def records():
    return SEGMENT.records(mmap.mmap(-1, 64), size=8)


def mutex():
    return SEGMENT.mutex(next(NAMES))


# Each makes a new object, since a call may leave the last one held or closed.
MADE_BY_LWSHM = [
    mutex,
    region,
    chain,
    table,
    records,
    lambda: records().transaction(0),
    lambda: records().read(0),
    lambda: SEGMENT.mutexes(next(NAMES), 20).hold(range(20)),
    lambda: SEGMENT.rwlock(next(NAMES)),
    lambda: SEGMENT.mutexes(next(NAMES), 4),
    lambda: SEGMENT.rwlocks(next(NAMES), 4),
    lambda: SEGMENT.keyed_mutexes("mutexes"),
    lambda: SEGMENT.keyed_rwlocks("rwlocks"),
    lambda: SEGMENT.keyed_mutexes("mutexes")[next(NAMES)],
    lambda: SEGMENT.keyed_rwlocks("rwlocks")[next(NAMES)],
    lambda: SEGMENT.keyed_mutexes("mutexes").hold(next(NAMES)),
    lambda: SEGMENT.keyed_mutexes("mutexes").hold(next(NAMES), detached=True),
    lambda: SEGMENT.keyed_mutexes("mutexes")[next(NAMES)].request(),
    lambda: SEGMENT.condition(next(NAMES)),
    lambda: SEGMENT.monitor(next(NAMES)),
    lambda: SEGMENT.semaphore(next(NAMES)),
    lambda: SEGMENT.event(next(NAMES)),
    lambda: SEGMENT.barrier(next(NAMES), 1),
    lambda: SEGMENT.domain,
    lambda: SEGMENT.domain.get_waiter(),
    lambda: SEGMENT.domain.get_waiter().event,
    lambda: mutex().hold(),
    lambda: mutex().hold(detached=True),
    lambda: mutex().request(),
    lambda: region().word(0, 8),
    lambda: chain().append(b"item"),
]
OTHERS = [
    lambda: lwshm.Segment(max_waiters=4),
    lambda: table().items(),
    lambda: table().values(),
    sync.Lock,
    sync.RLock,
    sync.Semaphore,
    sync.BoundedSemaphore,
    sync.Condition,
    sync.Event,
    lambda: sync.Barrier(1),
    CONTEXT.Queue,
    CONTEXT.JoinableQueue,
    CONTEXT.SimpleQueue,
    lambda: CONTEXT.Value("i"),
]


def attempt(title, function, *arguments, **options):
    """Gives the result, or None if it raised."""
    print(title, flush=True)
    with contextlib.suppress(Exception):
        result = function(*arguments, **options)
        if inspect.iscoroutine(result):
            with contextlib.closing(result):
                result.send(None)
        elif isinstance(result, Iterator):
            next(result)
        elif type(result).__name__.endswith(("Lock", "Holding")):
            with result.hold(0) if isinstance(result, lwshm.Lock) else result:
                pass
        return result
    return None


def members_of(kind):
    for name in sorted(set(dir(kind)) - LEFT_ALONE):
        if name.endswith("__") or not name.startswith("_"):
            yield name


def wrong_calls(member):
    """Its arguments and its options: all wrong alike, and then each that has a name."""
    for count in range(4):
        yield from (((wrong,) * count, {}) for wrong in (WRONG if count else [None]))
    with contextlib.suppress(TypeError, ValueError):
        for name in inspect.signature(member).parameters:
            yield from (((), {name: wrong}) for wrong in WRONG)


def use(title, kind, make, may_block):
    for name in members_of(kind):
        thing, step = make(), f"{title}.{name}"
        member = attempt(step, getattr, thing, name)
        if not callable(member):
            if not name.startswith("_"):
                for wrong in WRONG:
                    attempt(f"{step} = {wrong!r}", setattr, thing, name, wrong)
                attempt(f"del {step}", delattr, thing, name)
            continue
        attempt(f"{step} of None", getattr(kind, name, None), None)
        for arguments, options in wrong_calls(member):
            if not (may_block and name in BLOCKING and would_wait(name, arguments, options)):
                attempt(f"{step}{arguments} {options}", member, *arguments, **options)
        if name in ("__init__", "__setstate__"):
            for length in (2, 3):
                attempt(f"{step} of a tuple", member, (None,) * length)
            attempt(f"{step}, then repr", repr, thing)
    for duplicate in (copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))):
        attempt(f"a copy of {title}", lambda: repr(duplicate(make())))  # noqa: B023


def would_wait(name, arguments, options):
    """Only a wrong timeout is sure to end the call."""
    position = 1 if name in ("acquire", "get", "wait_for") else 0
    return not (options.get("timeout") or any(arguments[position:]))


def unfilled(kind):
    """Every way to get an instance without its constructor's help."""

    def skipping():
        return type("Skipping", (kind,), {"__init__": lambda self: None})()

    def mixed(base):
        return type("Mixed", (type("Mixin", (base,), {}), kind), {"__init__": lambda self: None})()

    yield "a subclass", skipping
    for base in kind.__mro__:
        yield f"{base.__name__}.__new__", lambda base=base: base.__new__(kind)
        yield f"a mixture with {base.__name__}", lambda base=base: mixed(base)


def sweep(make):
    kind = type(make())
    title = f"{kind.__module__}.{kind.__name__}"
    use(title, kind, make, True)
    for how, make_unfilled in unfilled(kind):
        if attempt(f"{title} by {how}", make_unfilled) is not None:
            use(f"{title} by {how}", kind, make_unfilled, False)
            if how != "a subclass":  # the rest would give the same
                break
    for arguments, options in wrong_calls(kind):
        thing = attempt(f"{title}{arguments} {options}", kind, *arguments, **options)
        if thing is not None:
            attempt(f"iterating over {title}{arguments}", iter, thing)


def refusals(make):
    thing = make()
    kind = type(thing)
    for call in (kind, lambda: kind(None, 4), lambda: kind.__new__(kind), thing.__init__):
        try:
            call()
        except TypeError as error:
            assert str(error).startswith("get a"), (kind, error)
        else:
            raise AssertionError(f"{kind} did not refuse")


def main():
    warnings.simplefilter("ignore")
    sys.unraisablehook = lambda _: None  # the finalizers of the unfilled
    samples = {type(make()) for make in MADE_BY_LWSHM + OTHERS}
    for module in (lwshm, sync):
        for kind in (getattr(module, name) for name in module.__all__):
            if isinstance(kind, type) and not is_plain_python(kind) and kind not in ORIGINALS:
                assert kind in samples, f"{kind} has no sample"
    for make in MADE_BY_LWSHM:
        refusals(make)
    for make in MADE_BY_LWSHM + OTHERS:
        sweep(make)
    print("survived")


def is_plain_python(kind):
    is_context = isinstance(CONTEXT, kind)
    return is_context or issubclass(kind, BaseException) or hasattr(kind, "__dataclass_fields__")


if __name__ == "__main__":
    main()
