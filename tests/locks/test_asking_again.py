"""A later call for a lock, by name or by offset, is served from what the first one left."""

import gc
import hashlib
import os
import pickle
import weakref

import numpy
import pytest

import lwshm
from lwshm._names import catalogue
from lwshm._system.digest import digest

from helpers.processes import pids, shm_path, start_holder, start_waiter, try_lock

OWN_PROTOTYPES = 1024  # as in prototypes.py, whose compiled form hides it
KINDS = ["mutex", "rwlock", "monitor", "semaphore"]


def side(lock):
    return getattr(lock, "reader", lock)


@pytest.fixture
def region(segment):
    return segment.map_file("table.bin", size=256)


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("offset", [0, 64, numpy.int64(248)])
def test_another_offset_is_another_lock(segment, region, kind, offset):
    first, later = getattr(region, kind)(128), getattr(region, kind)(offset)
    if kind == "semaphore":
        later.release()
    assert f"table.bin+{offset}'" in repr(later)
    assert repr(pickle.loads(pickle.dumps(later))) == repr(later)
    assert getattr(side(later), "index", None) is None
    with pickle.loads(pickle.dumps(side(later))):
        assert (pids(side(later).holders()), side(first).holders()) == ([os.getpid()], [])
        [state] = segment.snapshot().locks
        assert state.name.endswith(f"+{offset}")


@pytest.mark.parametrize("kind", [*KINDS, "condition", "event"])
def test_a_name_gives_the_same_lock_in_a_new_object(segment, kind):
    first, other, again = (getattr(segment, kind)(name) for name in ("a", "b", "a"))
    assert again is not first
    assert type(again) is type(first)
    assert repr(again) == repr(first) == repr(pickle.loads(pickle.dumps(again))) != repr(other)
    with pytest.raises(ValueError, match="'a'"):
        segment.buffer("a", 8)


def test_a_condition_over_a_later_mutex_uses_that_mutex(region):
    region.mutex(0)
    mutex = region.mutex(32)
    condition = pickle.loads(pickle.dumps(region.condition(8, mutex)))
    with condition:
        assert (mutex.locked(), region.mutex(0).locked()) == (True, False)


@pytest.mark.parametrize("by_name", [True, False])
def test_each_call_has_its_own_repair(segment, region, fork, by_name):
    def ask(**options):
        return segment.mutex("m", **options) if by_name else region.mutex(16, **options)

    calls = []
    locks = [ask(on_owner_death=lambda lock, n=n: calls.append((n, lock))) for n in range(3)]
    for number in (1, 0, 2):
        start_holder(fork, ask()).kill()
        with locks[number]:
            assert calls.pop() == (number, locks[number])
    start_holder(fork, ask()).kill()
    with pytest.warns(lwshm.OwnerDiedWarning), ask(on_owner_death=None):
        assert not calls


def test_each_call_has_its_own_options(segment):
    for recursive in (True, False, True, False):
        lock = segment.mutex("m", recursive=recursive)
        with lock:
            assert try_lock(lock) is recursive
            assert try_lock(pickle.loads(pickle.dumps(lock))) is recursive


async def never_awaited(lock):
    pass


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ({"on_owner_death": print}, {"on_owner_death": never_awaited}),
        ({"on_owner_death": print}, {"on_owner_death": 3}),
        ({"size": 4}, {"size": 4.0}),
        ({"patience": 1}, {"patience": -1}),
        ({"patience": 1}, {"patience": None}),
        ({"patience": 1}, {"patience": float("nan")}),
        ({"spin": 1}, {"spin": "1"}),
        ({"spin": 1}, {"spin": 1e30}),
        ({"patience": 1}, {"patient": 1}),
    ],
)
def test_bad_options_are_still_refused(segment, good, bad):
    with pytest.raises((TypeError, ValueError)) as at_first:
        segment.mutex("m", **bad)
    segment.mutex("m", **good)
    with pytest.raises(at_first.type) as later:
        segment.mutex("m", **bad)
    assert str(later.value) == str(at_first.value)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("offset", [-8, 2, 253, 256, 2**63, 2**200, 8.0, True, "8", None])
def test_bad_offsets_are_still_refused(region, kind, offset):
    with pytest.raises((TypeError, ValueError)) as at_first:
        getattr(region, kind)(offset)
    getattr(region, kind)(0)
    with pytest.raises(at_first.type) as later:
        getattr(region, kind)(offset)
    assert str(later.value) == str(at_first.value)


def test_a_bad_value_is_still_refused(segment):
    segment.semaphore("s", 1)
    with pytest.raises(ValueError, match="value must be"):
        segment.semaphore("s", -1)


def test_the_gaps_between_items_are_still_refused(segment):
    records = numpy.memmap("records", [("lock", "u4"), ("other", "u4")], "w+", shape=4)
    with segment.region(records["lock"]) as region:
        region.mutex(0), region.mutex(8)
        with pytest.raises(ValueError, match="within the buffer's items"):
            region.mutex(12)


def test_an_overwritten_word_is_still_noticed(segment, region):
    pickled = pickle.dumps(region)
    region.buf[8:12] = b"text"
    region.close()
    loaded = pickle.loads(pickled)
    loaded.mutex(0)
    with pytest.raises(FileNotFoundError):
        loaded.mutex(8)


def test_once_closed_they_give_no_more(segment, region):
    segment.mutex("m"), region.mutex(0)
    segment.close()
    for ask in (lambda: segment.mutex("m"), lambda: region.mutex(0)):
        with pytest.raises(ValueError, match="closed"):
            ask()


@pytest.mark.usefixtures("no_collector")
def test_nothing_is_kept_alive():
    def repair(lock):
        pass

    segment = lwshm.Segment()
    region = segment.map_file("table.bin", size=64)
    for _ in range(2):
        with segment.monitor("m", on_owner_death=repair), region.mutex(0, on_owner_death=repair):
            pass
    path, watched = shm_path(segment.name), [weakref.ref(x) for x in (repair, region, segment)]
    del repair
    assert watched[0]() is None
    lock = region.mutex(8)
    del segment, region
    assert try_lock(lock)
    del lock
    assert [each() for each in watched] == [None] * 3
    assert not os.path.exists(path)


@pytest.fixture
def crowded(segment):
    """A segment whose further names all share prototypes."""
    for number in range(OWN_PROTOTYPES):
        segment.event(f"filler {number}")
    return segment


@pytest.fixture
def lookups(monkeypatch):
    """The names for which a call has gone the whole way."""
    names, payload_of = [], catalogue.payload_of

    def noting(attachment, name, *rest):
        names.append(name)
        return payload_of(attachment, name, *rest)

    monkeypatch.setattr(catalogue, "payload_of", noting)
    return names


def locks_alive():
    gc.collect()
    return sum(type(each) is lwshm.Lock for each in gc.get_objects())


@pytest.mark.skipif(not lwshm.compiled, reason="slow")
def test_no_name_is_forgotten_and_few_objects_are_kept(segment, lookups):
    names, before = [f"m{number}" for number in range(20_000)], locks_alive()
    for name in names:
        segment.mutex(name)
    for name in names:
        assert repr(segment.mutex(name)) == f"<lwshm mutex {name!r}>"
    assert lookups == names
    assert locks_alive() - before <= OWN_PROTOTYPES + 1


@pytest.mark.parametrize("kind", [*KINDS, "condition", "event"])
def test_names_that_share_a_prototype_are_different_locks(crowded, kind):
    ask = getattr(crowded, kind)
    firsts = {name: ask(name) for name in "abc"}
    for name, first in firsts.items():
        again = ask(name)
        assert repr(again) == repr(first) == repr(pickle.loads(pickle.dumps(again)))
        assert repr(side(again)) == repr(pickle.loads(pickle.dumps(side(again))))
        if kind == "event":
            again.set()
            assert [each for each in firsts if firsts[each].is_set()] == [name]
            again.clear()
        else:
            with side(again):
                assert [each for each in firsts if side(firsts[each]).holders()] == [name]


def test_errors_name_the_lock_and_not_its_prototype(crowded):
    crowded.mutex("a"), crowded.mutex("b")
    lock = crowded.mutex("b")
    with pytest.raises(lwshm.NotOwnerError, match="mutex 'b'"):
        lock.release()
    with pickle.loads(pickle.dumps(crowded.condition("c", lock))):
        assert (lock.locked(), crowded.mutex("a").locked()) == (True, False)
    with pytest.raises(ValueError, match="'b' is a mutex"):
        crowded.mutex("b", size=2)
    crowded.close()
    assert repr(lock) == "<lwshm mutex 'b'>"


@pytest.mark.parametrize("options", [{}, {"patience": 0.5}])
def test_names_on_both_sides_of_a_segments_growth(crowded, options):
    names = []
    for number in range(3):
        for name in (f"a{number}", f"b{number}"):
            names.append(name)
            crowded.mutex(name, **dict.fromkeys(options, 0))
        crowded.buffer(f"gap{number}", 4**number << 20)
        for name in names * 2:
            with crowded.mutex(name, **options), lwshm.Segment(crowded.name) as other:
                assert [each for each in names if other.mutex(each).locked()] == [name]


@pytest.mark.parametrize("kind", KINDS)
def test_times_that_differ_at_each_call(segment, region, lookups, kind):
    for maker, where in ((segment, "m"), (region, 8)):
        first = getattr(maker, kind)(where, patience=0, spin=0)
        if kind == "semaphore":
            first.release()
        for number in range(200):
            options = {"patience": number / 1000, "spin": number % 3}
            lock = getattr(maker, kind)(where, **options)
            assert lock.__reduce__()[1][2:4] == ((where,), options)
            with side(lock):
                assert pids(side(first).holders()) == [os.getpid()]
    assert lookups == ["m"]


def test_what_is_kept_for_times_is_bounded(segment):
    before = locks_alive()
    for number in range(1000):
        segment.mutex("m", patience=number)
    assert locks_alive() - before < 100


@pytest.mark.parametrize("earlier", [1, 100])
def test_each_call_has_its_own_patience(segment, fork, earlier):
    for number in range(earlier):
        segment.mutex("m", patience=1000 + number)
    with segment.mutex("m"):
        start_waiter(fork, segment.mutex("m", patience=0))  # or it would not queue for minutes


def test_the_digest_is_blake2b_at_every_length():
    for length in range(400):
        data = bytes((7 * position + length) % 256 for position in range(length))
        expected = hashlib.blake2b(data, digest_size=8).digest()
        assert digest(data).to_bytes(8, "little") == expected


@pytest.mark.parametrize("kind", [*KINDS, "mutexes"])
def test_a_subclass_that_skips_the_constructor_gets_an_error(kind):
    with pytest.raises(AttributeError):
        getattr(lwshm.Segment.__new__(lwshm.Segment), kind)(*["m", 1][: 1 + (kind == "mutexes")])
    with pytest.raises(TypeError, match="get a region from"):
        lwshm.Region.__new__(lwshm.Region)


@pytest.mark.parametrize("depth", [1, 2])
def test_a_handle_of_a_closed_region_cannot_release_through_it(segment, region, depth):
    stale = region.mutex(0, recursive=True)
    with stale:
        pass
    region.close()
    with segment.map_file("table.bin") as again:
        lock = again.mutex(0, recursive=True)
        for _ in range(depth):
            lock.acquire()
        with pytest.raises(ValueError, match="closed"):
            stale.release()
        for _ in range(depth):
            lock.release()
        assert not lock.locked()
