"""A signal handler's exception at each point of a `with`, in the portable build."""

import contextlib
import itertools
import sys

import pytest

import lwshm

pytestmark = pytest.mark.skipif(lwshm.compiled, reason="no handler runs inside its blocks' ends")


def quiet(lock):
    """A cut in the middle of a step counts as a death."""


FORMS = {
    "mutex": lambda segment: segment.mutex("m", on_owner_death=quiet),
    "detached": lambda segment: segment.mutex("m", on_owner_death=quiet).hold(detached=True),
    "two": lambda segment: segment.mutexes("rows", 2, on_owner_death=quiet).hold(0, 1),
    "key": lambda segment: segment.keyed_mutexes("pages", on_owner_death=quiet)["a"],
    "keys": lambda segment: segment.keyed_mutexes("pages", on_owner_death=quiet).hold("a", "b"),
    "detached key": lambda segment: segment.keyed_mutexes("pages", on_owner_death=quiet).hold(
        "a", detached=True
    ),
    "permit": lambda segment: segment.semaphore("s", 2).hold(),
}


def is_cut_at(point, function):
    """Where CPython runs handlers: as a function begins, and after a call."""
    points = itertools.count()

    def profile(frame, event, argument):
        is_ours = frame.f_globals["__name__"].startswith("lwshm")
        if event in ("call", "return", "c_return") and is_ours and next(points) == point:
            raise KeyboardInterrupt

    try:
        sys.setprofile(profile)
        function()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    assert next(points) <= point, "the exception was lost"
    return False


def holds(segment):
    return sum(len(lock.holders) for lock in segment.snapshot().locks)


def use(block):
    with block:
        pass


@pytest.mark.parametrize("form", FORMS)
def test_nothing_stays_held(segment, form):
    block = FORMS[form](segment)
    for point in itertools.count():
        use(block)
        if not is_cut_at(point, lambda: use(block)):
            break
        assert not holds(segment), point
    assert point > 20


@pytest.mark.parametrize("kind", ["recursive", "semaphore"])
def test_an_outer_hold_stays(segment, kind):
    lock = segment.mutex("m", recursive=True) if kind == "recursive" else segment.semaphore("s", 2)
    for point in itertools.count():
        with lock:
            use(lock)  # which recovers from the last cut
            is_cut = is_cut_at(point, lambda: use(lock.hold()))
            assert holds(segment) == 1, point
        assert not holds(segment), point
        if not is_cut:
            break


def test_a_refused_entry_leaves_a_detached_hold_alone(segment):
    with (block := segment.mutex("m").hold(detached=True)):
        with pytest.raises(lwshm.DeadlockError):
            use(block)
        assert holds(segment) == 1


def test_an_end_that_is_dropped_by_hand_releases_nothing(segment):
    lock = segment.mutex("m")
    with contextlib.ExitStack() as stack:
        stack.push(lock.__exit__)
        lock.__enter__()
        stack.pop_all()
    lock.release()
