"""Keyed locks: exactness, space, and notices. The contract runs over them too, as "key"."""

import asyncio
import contextlib
import enum
import gzip
import os
import pickle
import re
import signal
import subprocess
from pathlib import Path

import numpy
import pytest
from fixtures.make_keys import MUTEXES, ODD_KEYS
from hypothesis import given, settings
from hypothesis import strategies as st

import lwshm
from lwshm._memory import layout
from lwshm._names.key_spelling import key_spelled

from helpers import ROOT
from helpers.processes import (
    BRIEF,
    PATIENCE,
    finish,
    in_thread,
    is_told,
    serve,
    shm_path,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)
from helpers.shell import AWKWARD, LWSHM, output_of, run_forked

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
MANY = 20_000 if lwshm.compiled else 1200  # keys: enough to use each entry of a first level anew
ROOM = layout.KEY_ROOM
any_key = st.text(st.characters(), max_size=20) | st.binary(max_size=20) | st.integers()


class Colour(str, enum.Enum):
    RED = "red"


@pytest.fixture
def pages(segment):
    return segment.keyed_mutexes("pages")


def churn(pages, count=MANY):
    for number in range(count):
        with pages[f"passing:{number}"]:
            pass


def is_free(lock):
    return in_thread(try_lock, lock).result(PATIENCE)


def die_holding(fork, pages, keys):
    def hold(_):
        for key in keys:
            pages[key].acquire()
        os.kill(os.getpid(), signal.SIGKILL)

    assert fork(hold).reap() == -signal.SIGKILL


def test_keys_that_look_alike_have_locks_of_their_own(pages):
    keys = [1, "1", b"1", -1, 16, "10", "", b"", "\0", "é", "é".encode(), "\udc80", 1 << 500]
    for length in ROOM - 1, ROOM, ROOM + 1, 1 << 20:
        keys += ["x" * length, "x" * (length - 1) + "y", b"x" * length]
    with contextlib.ExitStack() as stack:
        for key in dict.fromkeys(keys):
            assert is_free(pages[key])
            stack.enter_context(pages[key])
        assert not any(is_free(pages[key]) for key in keys)


def test_equal_keys_have_one_lock(pages):
    pairs = (True, 1), (numpy.int8(7), 7), (bytearray(b"a"), b"a"), (Colour.RED, "red")
    for unusual, plain in pairs:
        with pages[unusual]:
            assert not is_free(pages[plain])
        assert (type(pages[unusual].key), pages[unusual].key) == (type(plain), plain)


def test_other_things_are_refused(segment, pages):
    for key in None, 1.0, ("a", "b"), ["a"]:
        with pytest.raises(TypeError, match="str, bytes or int"):
            pages[key]
        with pytest.raises(TypeError, match="str, bytes or int"):
            pages.hold("a", key)
    with pytest.raises(TypeError, match="cannot be listed"):
        list(pages)
    with pytest.raises(TypeError, match="no option 'size'"):
        segment.keyed_mutexes("pages", size=2)
    for make in segment.mutex, segment.keyed_rwlocks:
        with pytest.raises(ValueError, match="is a table of keyed mutexes"):
            make("pages")


def test_a_kept_lock_follows_its_key_from_word_to_word(pages):
    kept, copy = pages["kept"], pickle.loads(pickle.dumps(pages))
    for _ in range(2):
        with kept:
            assert not is_free(copy["kept"])
        with pages.hold(*range(MANY // 10)):  # one of which has its word now
            assert not kept.locked() and not kept.holders()
            with pytest.raises(lwshm.NotOwnerError, match=r"pages\[kept\]"):
                kept.release()


def test_endless_keys_take_no_more_space_than_a_few(segment, pages):
    churn(pages, 10)
    size = segment.snapshot().nbytes
    churn(pages)
    for number in range(MANY // 10):  # and by the full path
        pages[number].request().cancel()
    assert segment.snapshot().nbytes == size


def test_many_keys_can_be_held_at_once_and_their_space_serves_again(segment, pages):
    sizes = []
    for round_ in range(3):
        keys = [f"{round_}:{number}" for number in range(MANY // 2)]
        with pages.hold(*keys):
            assert not any(map(is_free, map(pages.__getitem__, keys[:: len(keys) // 20])))
        sizes.append(segment.snapshot().nbytes)
    assert sizes[-1] <= 4 * sizes[0]  # by chance, it may have needed one more level


def test_a_waiter_keeps_its_key_while_others_come_and_go(fork, pages):
    holder = start_holder(fork, pages["awaited"])
    waiter = start_waiter(fork, pages["awaited"])
    waiter.stop()
    finish(holder)
    churn(pages)
    assert not try_lock(pages["awaited"])  # it has been handed to the stopped one
    waiter.resume()
    serve(waiter)


def test_hold_takes_keys_in_one_order_and_all_or_none(fork, pages):
    def contend(_, keys):
        for _ in range(MANY // 20):
            with pages.hold(*keys):
                pass

    keys = ["a", b"b", 3, "d" * 500, "a"]
    for child in [fork(contend, order) for order in (keys, keys[::-1])]:
        child.result()
    holder = start_holder(fork, pages[3])
    with (
        pytest.raises(lwshm.LockTimeoutError, match=r"pages\[3\]"),
        pages.hold(*keys, timeout=BRIEF),
    ):
        pass
    finish(holder)
    with pages.hold():
        assert all(is_free(pages[key]) for key in keys)


def test_hold_takes_keys_in_sorted_order(segment, fork):
    keys, taken = ["user:42", "user:7", "z" * 200, b"b", -1, 9, 10], []
    pages = segment.keyed_mutexes("pages", on_owner_death=lambda lock: taken.append(lock.key))
    die_holding(fork, pages, keys)
    with pages.hold(*reversed(keys)):
        assert taken == keys


def test_tasks_and_detached_holds_take_several(segment):
    shared = segment.keyed_rwlocks("shared")

    async def main():
        for detached in False, True:
            async with shared.hold("a", "b", write=False, detached=detached):
                assert is_free(shared["a"].reader) and not is_free(shared["b"].writer)
            assert is_free(shared["a"].writer) and is_free(shared["b"].writer)

    asyncio.run(main())


def test_a_task_that_gives_up_holds_none_of_its_keys(fork, pages):
    async def attempt():
        with pytest.raises(lwshm.LockTimeoutError):
            await pages.hold("a", "b", timeout=0.001).__aenter__()
        assert not pages["a"].locked()

    start_holder(fork, pages["b"])
    asyncio.run(attempt())


def test_a_read_upgrades_and_downgrades_through_any_handle(segment):
    shared = segment.keyed_rwlocks("shared")
    with shared["k"].reader:
        assert shared["k"].upgrade() and not is_free(shared["k"].reader)
        shared["k"].downgrade()
        assert is_free(shared["k"].reader)
    with pytest.raises(lwshm.NotOwnerError):
        shared["other"].upgrade()


def test_a_deadlock_names_its_keys(fork, pages):
    def take_both(child):
        with pages["second"]:
            child.send()
            with contextlib.suppress(lwshm.DeadlockError), pages["first"]:
                pass

    with (
        pytest.raises(lwshm.DeadlockError, match=r"pages\[second\].*pages\[first\]"),
        pages["first"],
    ):
        child = fork(take_both)
        child.receive()
        wait_until(pages["first"].waiters)
        child.stop()
        pages["second"].acquire()


def test_a_notice_waits_for_its_own_key(segment, fork, pages):
    keys, repaired = [*range(200), "name", b"bytes", "long" * 99], []
    die_holding(fork, pages, keys)
    repairing = segment.keyed_mutexes(
        "pages", on_owner_death=lambda lock: repaired.append(lock.key)
    )
    churn(repairing)
    for key in keys * 2:
        with repairing[key]:
            pass
    assert repaired == keys


@pytest.mark.skipif(not lwshm.compiled, reason="slow; the explorer covers the portable source")
def test_endless_notices_take_bounded_space_and_none_is_lost(segment, fork, pages):
    batches = [range(first, first + 500) for first in range(0, 20_000, 500)]
    before = segment.snapshot().nbytes
    for batch in batches:
        die_holding(fork, pages, batch)
    assert segment.snapshot().nbytes - before < 2 << 20
    assert all(is_told(pages[key]) for key in range(0, 20_000, 7))
    assert sum(is_told(pages[f"new:{number}"]) for number in range(1000)) < 100


@pytest.mark.skipif(not lwshm.compiled, reason="slow; the explorer covers the portable source")
def test_live_keys_make_a_table_grow_and_not_forget_its_few_notices(fork, pages):
    dead = [f"dead:{number}" for number in range(100)]
    die_holding(fork, pages, dead)
    with pages.hold(*range(20_000)):
        pass
    assert all(is_told(pages[key]) for key in dead)
    churn(pages, 200_000)
    assert not any(is_told(pages[key]) for key in dead)


def test_the_dead_who_only_read_or_waited_leave_nothing(segment, fork):
    shared = segment.keyed_rwlocks("shared")

    def read_many(_, first):
        for number in range(first, first + 100):
            shared[number].reader.acquire()
        os._exit(0)

    before = segment.snapshot().nbytes
    for first in range(0, 3000, 100):  # more than two levels have entries
        fork(read_many, first).reap()
    assert segment.snapshot().nbytes - before < layout.level_bytes(2)
    assert not any(is_told(shared[number].writer) for number in range(0, 1500, 50))


def test_a_stored_table_opens_with_all_its_notices(name):
    stored = gzip.decompress((ROOT / "tests/fixtures/format-1/keys.gz").read_bytes())
    Path(shm_path(name)).write_bytes(stored)
    os.chmod(shm_path(name), 0o600)
    with lwshm.Segment(name, create=False) as segment:
        pages, files = segment.keyed_mutexes("pages"), segment.keyed_rwlocks("files")
        assert all(is_told(files[key].writer) for key in ODD_KEYS)
        assert not is_told(files["read"].writer) and not is_told(pages["never held"])
        assert all(is_told(pages[number]) for number in range(0, MUTEXES, 97))


# ---- By the command


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(any_key | st.sampled_from(["42", "-0", "007", "'a'", "b'a'", "]", "a[b]", "a...#0123abcd"]))
def test_a_keys_name_reads_back_as_that_key(key):
    with lwshm.Segment(max_waiters=4) as segment, segment.keyed_mutexes("t")[key]:
        [lock] = segment.snapshot().locks
    found = key_spelled(lock.name.removeprefix("t[").removesuffix("]"))
    assert (type(found), found) == (type(key), key)


def test_show_names_keys_as_text(segment, pages):
    long = "long" * 99
    with pages.hold(AWKWARD, long, long + "er"), segment.mutex("other"):
        text = output_of(run_forked("show", segment.name, "--lock", "pages"))
        chosen = output_of(run_forked("show", segment.name, "--lock", f"pages[{long}]"))
    assert f"pages[{AWKWARD!r}]" in text and "other" not in text
    cut = set(re.findall(rf"pages\[{long[:80]}\.\.\.#\w+]", text))
    assert len(cut) == 2 and sum(name in chosen for name in cut) == 1
    assert run_forked("run", segment.name, cut.pop(), "true").returncode == 64


@pytest.mark.parametrize(
    ("key", "spelled"), [("user:[42]", "user:[42]"), (42, "42"), ("42", "'42'")]
)
def test_run_takes_a_key(segment, pages, key, spelled):
    def status_of(spelling):
        return run_forked("run", "-n", segment.name, f"pages[{spelling}]", "true").returncode

    with pages[key]:
        assert (status_of(spelled), status_of("other"), status_of("'unclosed")) == (1, 0, 64)


def test_recover_clears_a_keys_dead_holder_and_keeps_the_notice(segment, fork, pages):
    die_holding(fork, pages, ["user:42"])
    assert "'pages[user:42]'" in output_of(run_forked("recover", segment.name))
    assert not segment.snapshot().locks and is_told(pages["user:42"])


@pytest.mark.parametrize("kind", ["mutexes", "rwlocks"])
def test_a_run_excludes_a_table_that_is_made_later_and_a_plain_lock_too(segment, kind):
    command = [*LWSHM, "run", segment.name, "pages[user:42]", "sh", "-c", "echo; cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as early:
        early.stdout.readline()
        lock = getattr(segment, f"keyed_{kind}")("pages")["user:42"]
        locks = getattr(lock, "reader", lock), segment.mutex("pages[user:42]")
        assert not any(map(try_lock, locks))
    assert all(map(try_lock, locks))
    assert run_forked("run", segment.name, "pages", "true").returncode == 65


def test_a_run_leaves_the_name_before_its_bracket_free(segment):
    output_of(run_forked("run", segment.name, "job[nightly]", "true"))
    segment.event("job")
    output_of(run_forked("run", segment.name, "job[nightly]", "true"))
