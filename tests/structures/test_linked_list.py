"""The linked list: its calls, its nodes, its iterators and its locks."""

import collections
import contextlib
import pickle
import random
import signal

import pytest

import lwshm

from helpers.processes import finish, start_holder, wait_until
from helpers.structures import LIST, busy_locks, fill, node_lock, refuses

STEPS = 3000 if lwshm.compiled else 300


def holding(segment, letters, capacity=8):
    chain = LIST.open(segment, capacity)
    return chain, {letter: chain.append(letter.encode()) for letter in letters}


def text(items):
    return b"".join(items).decode()


@pytest.mark.parametrize("seed", range(3))
def test_it_behaves_as_a_deque(segment, seed):
    rng, capacity = random.Random(seed), [3, 9, 70][seed]
    chain, model, nodes, gone = LIST.open(segment, capacity), collections.deque(), {}, []
    for step in range(STEPS):
        item, at = b"%d" % step, rng.randrange(len(model) or 1)
        if rng.random() < (0.7 if step // 150 % 2 == 0 else 0.3):
            ways = [(0, chain.appendleft), (len(model), chain.append)]
            if model:
                ways += [(at, chain.insert_before, nodes[model[at]])]
                ways += [(at + 1, chain.insert_after, nodes[model[at]])]
            position, insert, *anchor = rng.choice(ways)
            if len(model) == capacity:
                refuses(lwshm.LimitError, insert, *anchor, item)
            else:
                nodes[item] = insert(*anchor, item)
                model.insert(position, item)
        elif not model:
            refuses(IndexError, rng.choice([chain.pop, chain.popleft]))
        else:
            if (way := rng.choice(["pop", "popleft", "remove"])) == "remove":
                model.remove(item := model[at])
                assert nodes[item].item == item
                chain.remove(nodes[item])
            else:
                item = getattr(model, way)()
                assert getattr(chain, way)() == item
            gone.append(nodes.pop(item))
        assert len(chain) == len(model)
        if gone:
            refuses(KeyError, chain.remove, rng.choice(gone))
        if step % 30 == 0:
            assert list(chain) == list(model)
            assert list(reversed(chain)) == list(reversed(model))
            assert list(chain.nodes()) == [nodes[item] for item in model]


def test_a_removed_node_stays_gone_when_its_storage_is_reused(segment):
    chain = LIST.open(segment, 1)
    old = chain.append(b"same")
    chain.pop()
    new = chain.append(b"same")
    assert old != new
    for use in (
        lambda: old.item,
        lambda: chain.remove(old),
        lambda: chain.insert_before(old, b"x"),
        lambda: chain.insert_after(old, b"x"),
    ):
        with pytest.raises(KeyError, match="has been removed from linked list 's'"):
            use()
    assert list(chain.nodes()) == [new]


def test_a_node_is_the_same_through_any_handle_and_any_process(segment, name, fork):
    chain, nodes = holding(segment, "ab")
    with lwshm.Segment(name) as again:
        assert set(LIST.open(again, 8).nodes()) == set(nodes.values())
        LIST.open(again, 8).remove(nodes["a"])
    added = fork(lambda _: chain.insert_before(pickle.loads(pickle.dumps(nodes["b"])), b"x"))
    assert [added.result(), nodes["b"]] == list(chain.nodes())
    assert nodes["b"] != b"b"


def test_only_its_own_nodes_are_taken(segment):
    chain, nodes = holding(segment, "a")
    with lwshm.Segment() as elsewhere:
        for other in (LIST.open(segment, 8, "other"), LIST.open(elsewhere, 8)):
            twin = other.append(b"a")
            assert twin != nodes["a"]
            with pytest.raises(ValueError, match="is not a node of this list"):
                chain.remove(twin)
    for wrong in (b"a", None, 1):
        with pytest.raises(TypeError, match="expected a node"):
            chain.insert_after(wrong, b"x")
    with pytest.raises(TypeError, match="get a node from a linked list"):
        type(nodes["a"])()
    assert text(chain) == "a"


# ---- Iterators


@pytest.mark.parametrize(("direction", "rest"), [(iter, "def"), (reversed, "cba")])
def test_an_iterator_goes_on_when_its_nodes_are_removed_and_reused(segment, direction, rest):
    chain, nodes = holding(segment, "abcdef", capacity=6)
    walk = direction(chain)
    _, *passed = (next(walk).decode() for _ in range(3))
    assert not busy_locks(segment)
    for letter in passed:
        chain.remove(nodes[letter])
    chain.appendleft(b"x")
    chain.append(b"y")
    assert text(walk) == rest


def test_an_iterator_never_sees_what_is_added_after_it_began(segment):
    chain, _ = holding(segment, "abc")
    for node in chain.nodes():
        chain.insert_before(node, node.item.upper())
        chain.insert_after(node, b"-")
        chain.remove(node)
    assert text(chain) == "A-B-C-"


def test_a_loop_that_replaces_each_node_does_not_go_back_over_them_all(segment, fork):
    def replace(node):
        chain.insert_after(node, node.item.upper())
        chain.remove(node)

    chain, _ = holding(segment, "abcde")
    walk = chain.nodes()
    for _ in range(3):
        replace(next(walk))
    assert "node 6 " in repr(next(chain.nodes()))
    holder = start_holder(fork, node_lock(segment, 6))
    for node in walk:
        replace(node)
    finish(holder)
    assert text(chain) == "ABCDE"


def test_an_iterator_does_not_chase_a_growing_end(segment, fork):
    chain, _ = holding(segment, "a")
    walk = iter(chain)
    for item in (b"x", b"y", b"z"):
        chain.append(item)
    holder = start_holder(fork, node_lock(segment, 4))
    assert text(walk) == "a"
    finish(holder)


def test_iterators_keep_no_storage(segment, fork):
    def stand_still(child):
        walk = iter(chain)
        child.send(next(walk))
        child.receive()

    chain, _ = holding(segment, "abc", capacity=3)
    walk, child = reversed(chain), fork(stand_still)
    assert (next(walk), child.receive()) == (b"c", b"a")
    child.kill()
    assert text(chain.pop() for _ in range(3)) == "cba"
    assert fill(LIST, chain) == 3


def churn(child, chain, steady, stop, seed):
    rng, own, count = random.Random(seed), [], 0
    while not stop[0]:
        insert = rng.choice([chain.insert_before, chain.insert_after])
        own.append(insert(rng.choice(steady + own), b"%d.%d" % (seed, count)))
        if len(own) == 4:
            chain.remove(own.pop(rng.randrange(4)))
        count += 1
        if count == 10:
            child.send()


def test_iterators_see_every_steady_item_once_while_others_churn(segment, fork):
    chain, nodes = holding(segment, "abcd", capacity=12)
    stop = segment.buffer("stop", 1)
    children = [fork(churn, chain, list(nodes.values()), stop, seed) for seed in range(2)]
    for child in children:
        child.receive()
    for _ in range(STEPS // 15):
        for items in (list(chain), list(reversed(chain))[::-1]):
            assert text(item for item in items if item.isalpha()) == "abcd"
            assert len(set(items)) == len(items)
    stop[0] = 1
    for child in children:
        child.result()
    assert fill(LIST, chain) == 12


# ---- Its locks


def test_a_step_against_the_order_waits_with_nothing_held(segment, fork):
    chain, _ = holding(segment, "abc")
    holder = start_holder(fork, node_lock(segment, 3))
    appender = fork(lambda _: chain.append(b"x").item)
    wait_until(lambda: busy_locks(segment) == {"s[node 3]": ([holder.pid], [appender.pid])})
    chain.appendleft(b"y")  # there is no lock over the whole list
    finish(holder)
    assert appender.result() == b"x"
    assert text(chain) == "yabcx"


@pytest.mark.parametrize(("number", "shown"), [(0, "s[head]"), (9, "s[tail]")])
def test_the_locks_at_its_ends_have_names(segment, number, shown):
    LIST.open(segment, 8)
    with node_lock(segment, number):
        assert list(busy_locks(segment)) == [shown]


def test_a_dead_holder_is_passed_in_silence(segment, fork):
    chain, _ = holding(segment, "abc")
    for holder in [start_holder(fork, node_lock(segment, number)) for number in (0, 2, 3, 9)]:
        holder.kill()
    assert (chain.pop(), chain.popleft(), text(chain)) == (b"c", b"a", "b")


@pytest.mark.parametrize("reaction", ["KeyboardInterrupt", "DeadlockError"])
def test_a_signal_in_a_wait_ends_it_with_nothing_held_or_changed(segment, fork, reaction):
    def use_the_list(*_):
        chain.appendleft(b"x")

    def pop(child):
        raising = reaction == "KeyboardInterrupt"
        signal.signal(signal.SIGINT, signal.default_int_handler if raising else use_the_list)
        with contextlib.suppress(KeyboardInterrupt if raising else lwshm.DeadlockError):
            return chain.popleft()
        child.send()
        return child.receive()

    chain, _ = holding(segment, "abc")
    holder, popper = start_holder(fork, node_lock(segment, 2)), fork(pop)
    wait_until(lambda: busy_locks(segment)["s[node 2]"][1])
    assert sorted(busy_locks(segment)) == ["s[head]", "s[node 1]", "s[node 2]"]
    popper.signal(signal.SIGINT)
    popper.receive()
    assert busy_locks(segment) == {"s[node 2]": ([holder.pid], [])}
    finish(holder, popper)
    assert text(chain) == "abc"
