"""What tracing costs a hold, as multiples of the speed of the same hold with tracing off."""

import contextlib
import functools

from contest import Load, contest
from results import compare, interleave
from uncontended import measurement, with_block

import lwshm
from lwshm._history import sites
from lwshm._memory import layout
from lwshm.segment import attachment_of

OFF = "tracing off"
ROUNDS = 21
DEPTH = 10  # of further frames under the loop


@contextlib.contextmanager
def traced(segment, with_stacks):
    """As by `lwshm profile`, for a second."""
    arena = attachment_of(segment).arena
    sites.renew_lease(arena, 0, with_stacks)
    yield
    arena.store(layout.TRACE_UNTIL, 0)
    arena.store(layout.STACKS_UNTIL, 0)


def deep_in(block, measure, depth=DEPTH):
    if depth:
        return deep_in(block, measure, depth - 1)
    with block():
        return measure()


def race(segment, work, measure):
    ways = {
        OFF: contextlib.nullcontext,
        "lines": functools.partial(traced, segment, False),
        "stacks": functools.partial(traced, segment, True),
    }
    runs = {name: functools.partial(deep_in, block, measure) for name, block in ways.items()}
    return compare(work, interleave(runs, ROUNDS), {}, OFF)


def run(segment, directory):
    with lwshm.Segment() as own:
        lock = own.mutex("m")
        yield from race(own, "traced: with lock:", measurement(with_block, lock, 2))
        for load in Load(4), Load(4, 5, 20):

            def measure(load=load):
                return contest({"mutex": lock}, load, 0.2, 1)["mutex"][0].nanoseconds

            yield from race(own, f"traced: {load}", measure)
