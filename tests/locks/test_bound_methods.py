"""The recycled bound methods behind `with` behave as ordinary ones do."""

import contextlib
import gc
import weakref

import pytest

import lwshm


def test_a_bound_method_stays_with_its_lock_while_others_come_and_go(segment):
    locks = [segment.mutex(str(number)) for number in range(40)]
    entries, exits = [lock.__enter__ for lock in locks], [lock.__exit__ for lock in locks]
    for enter in entries[::2]:
        enter()
    del entries
    assert [lock.locked() for lock in locks] == [True, False] * 20
    for leave in exits[::2]:
        leave(*[None] * 3)
    assert not any(lock.locked() for lock in locks)


def test_it_has_the_usual_attributes_and_refuses_bad_arguments(segment):
    lock = segment.mutex("m")
    assert (lock.__enter__.__self__, lock.__exit__.__name__) == (lock, "__exit__")
    with pytest.raises(TypeError):
        lock.__enter__(1)
    with pytest.raises(TypeError):
        lock.__exit__()
    assert not lock.locked()


def test_it_can_be_called_through_the_class(segment):
    lock = segment.mutex("m")
    with contextlib.ExitStack() as stack:
        stack.enter_context(lock)
        assert lock.locked()
    assert not lock.locked()


@pytest.mark.skipif(not lwshm.compiled, reason="a Python function binds to anything")
def test_it_does_not_bind_to_a_stranger():
    descriptors = [vars(k)["__enter__"] for k in lwshm.Lock.__mro__ if "__enter__" in vars(k)]
    assert descriptors
    for descriptor in descriptors:
        with pytest.raises(TypeError):
            descriptor.__get__(object(), object)()


def test_a_cycle_through_it_is_collected(segment):
    kept = []
    lock = segment.mutex("m", on_owner_death=kept.append)
    kept.append(lock.__exit__)
    reference = weakref.ref(lock)
    del lock, kept
    gc.collect()
    assert reference() is None
