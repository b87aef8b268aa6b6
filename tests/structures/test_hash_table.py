"""The hash table: the mapping, `modify`, its iterators and its locks."""

import os
import random
from collections import Counter
from collections.abc import MutableMapping

import pytest

import lwshm
from lwshm._memory import layout

from helpers.processes import finish, in_thread, wait_until
from helpers.structures import SIZE, TABLE, bucket_of, busy_locks, fill, keys_in, memory_of, refuses

STEPS = 3000 if lwshm.compiled else 300


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except KeyError as error:
        return KeyError, error.args


@pytest.mark.parametrize("seed", range(3))
def test_it_behaves_as_a_dict(segment, seed):
    rng, capacity = random.Random(seed), [2, 9, 70][seed]
    table, model = TABLE.open(segment, capacity), {}
    keys = [
        b"",
        b"\0",
        b"\0\0",
        *(rng.randbytes(rng.randint(1, SIZE)) for _ in range(2 * capacity)),
    ]
    for step in range(STEPS):
        key, value = rng.choice(keys), rng.randbytes(rng.randint(0, SIZE))
        if rng.random() < 0.6:
            method = rng.choice(["__setitem__", "setdefault"])
            if key not in model and len(model) == capacity:
                refuses(lwshm.LimitError, getattr(table, method), key, value)
            else:
                assert getattr(table, method)(key, value) == getattr(model, method)(key, value)
        elif model and rng.random() < 0.1:
            key, value = table.popitem()
            assert model.pop(key) == value
        else:
            method, *rest = rng.choice(
                [
                    ["__getitem__"],
                    ["__delitem__"],
                    ["__contains__"],
                    ["get", 1],
                    ["pop"],
                    ["pop", 1],
                ]
            )
            expected = outcome(getattr(model, method), key, *rest)
            assert outcome(getattr(table, method), key, *rest) == expected
        assert len(table) == len(model)
        if step % 30 == 0:
            assert table == model
            assert sorted(table) == sorted(model)
            assert sorted(table.values()) == sorted(model.values())


def test_it_is_a_mutable_mapping(segment):
    table = TABLE.open(segment, 4)
    assert isinstance(table, MutableMapping)
    table.update({b"a": b"1", b"b": b""})
    assert dict(table) == {b"a": b"1", b"b": b""}
    assert table.keys() & {b"a", b"z"} == {b"a"}
    assert ((b"b", b"") in table.items(), (b"b", b"1") in table.items()) == (True, False)
    assert (b"" in table.values(), b"2" in table.values()) == (True, False)
    assert table.pop(b"z", None) is None
    refuses(TypeError, hash, table)
    refuses(TypeError, reversed, table)
    table.clear()
    with pytest.raises(KeyError, match="hash table 's' is empty"):
        table.popitem()


@pytest.mark.parametrize(("bad", "error"), [("a", TypeError), (bytes(SIZE + 1), ValueError)])
def test_every_call_checks_its_key_and_value(segment, bad, error):
    table = TABLE.open(segment, 4)
    table[b"a"] = b"1"
    for use in (table.__getitem__, table.__delitem__, table.__contains__, table.get, table.pop):
        refuses(error, use, bad, match="the key")
    refuses(error, table.modify, bad, lambda _: b"", match="the key")
    for use in (table.__setitem__, table.setdefault):
        refuses(error, use, bad, b"", match="the key")
        refuses(error, use, b"a", bad, match="the value")
    refuses(TypeError, table.modify, b"a", b"2", match="must be a function")
    assert table == {b"a": b"1"}


def test_a_full_table_still_replaces(segment):
    table = TABLE.open(segment, 1)
    for value in (b"long one", b"", b"x"):
        table[b"a"] = value
        assert table[b"a"] == value
    assert table.modify(b"a", lambda old: old + b"y") == table.setdefault(b"a", b"z") == b"xy"
    refuses(lwshm.LimitError, table.modify, b"b", lambda _: pytest.fail("it was called"))


def test_the_hash_is_the_formats_and_names_the_lock(segment):
    def note_the_lock(old):
        names.extend(busy_locks(segment))
        return b""

    table, names = TABLE.open(segment, 1000), []
    keys = [b"", b"a", b"\xff\x80", b"12345678"]
    for key in keys:
        table.modify(key, note_the_lock)
    assert names == [f"s[bucket {bucket_of(key, 1000)}]" for key in keys]


@pytest.mark.parametrize("form", [b"%d".__mod__, lambda n: (n << 8).to_bytes(8, "big")])
def test_regular_keys_are_spread(form):
    def product_bucket(key):
        digest = layout.EMPTY_DIGEST
        for byte in key:
            digest = layout.digest_with(digest, byte)
        return layout.bucket_of(digest, 4096)

    chains = Counter(product_bucket(form(number)) for number in range(4096))
    assert max(chains.values()) <= 8


# ---- modify


@pytest.mark.parametrize("key", [b"a", b"absent"])
@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda _: 1 / 0, ZeroDivisionError),
        (lambda _: None, TypeError),
        (lambda _: bytes(SIZE + 1), ValueError),
    ],
)
def test_a_function_that_fails_changes_nothing(segment, key, function, error):
    table = TABLE.open(segment, 2)
    table[b"a"] = b"1"
    refuses(error, table.modify, key, function)
    assert table == {b"a": b"1"}
    assert fill(TABLE, table) == 2


def test_the_function_may_not_use_its_table_through_any_handle(segment, name):
    def meddle(old):
        for handle in (table, TABLE.open(again, 4)):
            for use in (list, lambda t: t.get(same), lambda t: t.setdefault(other, b"")):
                refuses(lwshm.DeadlockError, use, handle, match="given to modify cannot use")
        unrelated[b"length"] = b"%d" % len(table)
        return in_thread(table.get, other, b"free").result()

    table, unrelated = TABLE.open(segment, 4), TABLE.open(segment, 4, "unrelated")
    same, other = keys_in(0, 4)[0], keys_in(1, 4)[0]
    table[same] = b"old"
    with lwshm.Segment(name) as again:
        assert table.modify(same, meddle) == b"free"
    assert (table, unrelated) == ({same: b"free"}, {b"length": b"1"})


def test_a_child_forked_by_the_function_stores_nothing(segment, fork):
    def fork_inside(child):
        def function(old):
            if pid := os.fork():
                return b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            return b"child's"

        try:
            return table.modify(b"a", function)
        except lwshm.NotOwnerError:
            os._exit(7)

    table = TABLE.open(segment, 2)
    assert fork(fork_inside).result() == table[b"a"] == b"7"
    assert fill(TABLE, table) == 2


def test_modify_and_setdefault_are_atomic_across_processes(segment, fork):
    def work(child, number):
        child.receive()
        winners = []
        for step in range(STEPS // 3):
            table.modify(b"count", lambda old: b"%d" % (int(old or 0) + 1))
            winners.append(table.setdefault(b"%d" % step, b"%d" % number))
        return winners

    table = TABLE.open(segment, STEPS // 3 + 1)
    children = [fork(work, number) for number in range(3)]
    for child in children:
        child.send()
    first, second, third = (child.result() for child in children)
    assert first == second == third
    assert int(table[b"count"]) == STEPS


# ---- Others in the middle of a call


def start_modifying(fork, table, key):
    def modify(child):
        def wait(old):
            child.send()
            child.receive()
            return b"slow"

        table.modify(key, wait)

    child = fork(modify)
    child.receive()
    return child


def test_a_stopped_writer_delays_only_its_own_bucket(segment, fork):
    table, (key, *_), (other, *_) = TABLE.open(segment, 4), keys_in(0, 4), keys_in(1, 4)
    writer = start_modifying(fork, table, key)
    writer.stop()
    reader = fork(lambda _: table[key])
    wait_until(lambda: busy_locks(segment) == {"s[bucket 0]": ([writer.pid], [reader.pid])})
    table[other] = b"x"
    assert (len(table), table.pop(other)) == (1, b"x")
    writer.resume()
    finish(writer)
    assert reader.result() == b"slow"


def test_reads_share_a_bucket(segment):
    table = TABLE.open(segment, 1)
    table[b"a"] = b"1"
    bucket = memory_of(segment)[layout.marks_end(layout.make_sizes(1, SIZE, SIZE)) :].cast("I")
    bucket[0] = one_reader = layout.make_word(1, 0)
    assert (table[b"a"], b"a" in table, list(table.items())) == (b"1", True, [(b"a", b"1")])
    assert bucket[0] == one_reader  # a writer would have had to clear it away


@pytest.mark.parametrize("ending", ["finishes", "dies", "stays while another key goes"])
def test_the_last_node_is_awaited_until_its_fate_is_known(segment, fork, ending):
    def insert(child):
        try:
            table[second] = b"waiter's"
        except lwshm.LimitError:
            return "full"
        return "stored"

    table = TABLE.open(segment, 3)
    first, second, third, fourth = (*(keys_in(n, 3)[0] for n in range(3)), keys_in(2, 3)[1])
    table.update({third: b"", fourth: b""})
    claimant, waiter = start_modifying(fork, table, first), fork(insert)
    wait_until(lambda: busy_locks(segment)["s[bucket 0]"][1])
    if ending == "finishes":
        finish(claimant)
    elif ending == "dies":
        claimant.kill()
    else:
        del table[third]
    assert waiter.result() == ("full" if ending == "finishes" else "stored")
    assert len(table) == (2 if ending.startswith("stays") else 3)


def test_iteration_sees_every_steady_key_once_while_others_churn(segment, fork):
    def churn(child):
        rng = random.Random(1)
        child.send()
        while not stop[0]:
            key = b"%d" % rng.randrange(8)
            if table.pop(key, None) is None:
                table[key] = key
            table[b"a"] = b"a"

    table, stop = TABLE.open(segment, 11), segment.buffer("stop", 1)
    table.update({key: key for key in (b"a", b"b", b"c")})
    child = fork(churn)
    child.receive()
    for _ in range(STEPS // 10):
        assert all(key == value for key, value in table.items())
        for seen in (list(table), list(table.values())):
            assert sorted(filter(bytes.isalpha, seen)) == [b"a", b"b", b"c"]
            assert len(set(seen)) == len(seen)
    stop[0] = 1
    child.result()


def test_a_loop_may_change_the_table(segment):
    table = TABLE.open(segment, 20)
    fill(TABLE, table)
    for key, value in table.items():
        assert table.pop(key) == value
    assert not table
