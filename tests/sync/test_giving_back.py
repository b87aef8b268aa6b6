"""Unnamed locks are given back, but never while anything can still reach them.

A forked child makes its locks in a block of its own, so each test starts from one.
"""

import gc
import os
import pickle
import random
import signal
import threading

import pytest

import lwshm
from lwshm import sync
from lwshm._memory import layout

from helpers.processes import PATIENCE, finish, in_thread, run_python, wait_until
from helpers.sync import start_waiting, store_of

MARK = 7  # a semaphore's value, which any reuse would overwrite
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can become other users")


@pytest.fixture(autouse=True)
def home():
    """The segment that every child inherits."""
    return store_of(sync.Lock())


@pytest.fixture
def is_given_out(fork, home):
    """Whether a process that takes every free block, lowest first, gets this one."""

    def take_all(child, number):
        blocks = [home.fresh_block()]
        while blocks[-1].number < number:
            blocks.append(home.fresh_block())
        return blocks[-1].number == number

    return lambda number: fork(take_all, number).result()


def place_of(lock):
    return lock._cell.block.number, lock._cell.index


def make_pickles(child, count):
    semaphore = sync.Semaphore(MARK)
    return place_of(semaphore)[0], *(pickle.dumps(semaphore) for _ in range(count))


def keep(child, pickled):
    """Loads it, and says its value at once and when told to."""
    semaphore = pickle.loads(pickled)
    child.send(semaphore.get_value())
    child.receive()
    return semaphore.get_value()


def start_keeper(fork, pickled, function=keep):
    child = fork(function, pickled)
    assert child.receive() == MARK
    return child


def value_of(fork, pickled):
    return fork(lambda _: pickle.loads(pickled).get_value()).result()


def test_a_lock_that_never_left_its_process_is_reused_at_once_and_as_new():
    gc.collect()
    lock = sync.Lock()
    lock.acquire()
    place = place_of(lock)
    del lock
    lock = sync.Lock()
    assert (place_of(lock), lock.locked()) == (place, False)


def test_a_pickle_on_its_way_keeps_a_lock_that_no_process_has(fork, is_given_out):
    block, pickled = fork(make_pickles, 1).result()
    assert not is_given_out(block)
    assert value_of(fork, pickled) == MARK
    assert is_given_out(block)


def test_loading_one_pickle_twice_does_not_spend_another(fork, is_given_out):
    block, first, second = fork(make_pickles, 2).result()
    assert [value_of(fork, first) for _ in range(3)] == [MARK] * 3
    assert not is_given_out(block)
    assert value_of(fork, second) == MARK
    assert is_given_out(block)


def test_a_spent_pickle_cannot_strike_out_the_receipts_that_took_its_place(fork, is_given_out):
    count = 3 * layout.FIRST_RECEIPTS
    _, spent = fork(make_pickles, 1).result()
    start_keeper(fork, spent)
    block, *pickles = fork(make_pickles, count).result()
    assert value_of(fork, spent) == MARK

    def load_all(child):
        def receipts():
            return block in store_of(semaphore).receipts.blocks()

        semaphore = pickle.loads(pickles.pop())
        while pickles:
            assert len(pickles) > 8 or receipts()
            pickle.loads(pickles.pop())
        return receipts()

    assert not is_given_out(block)
    assert fork(load_all).result() is False
    assert is_given_out(block)


def test_a_spent_pickle_raises_and_never_joins_a_new_lock(fork, is_given_out):
    def load(child):
        with pytest.raises(lwshm.SegmentNotFoundError, match="loaded before"):
            pickle.loads(pickled)

    block, pickled = fork(make_pickles, 1).result()
    assert value_of(fork, pickled) == MARK
    assert is_given_out(block)
    fork(load).result()


def test_each_process_keeps_a_lock_until_it_ends(fork, is_given_out):
    block, pickled = fork(make_pickles, 1).result()
    killed, stopped = start_keeper(fork, pickled), start_keeper(fork, pickled)
    killed.kill()
    stopped.stop()
    assert not is_given_out(block)
    stopped.kill()
    assert is_given_out(block)


def test_a_killed_holder_does_not_spend_a_pickle(fork, is_given_out):
    def hold(child, pickled):
        with pickle.loads(pickled):
            child.send(MARK)
            child.receive()

    block, first, second = fork(make_pickles, 2).result()
    start_keeper(fork, first, hold).kill()
    assert not is_given_out(block)
    assert value_of(fork, second) == MARK


def test_a_forked_child_keeps_what_its_parent_drops(fork):
    locks = [sync.Semaphore(MARK)]
    child = fork(lambda child: (child.receive(), locks[0].get_value())[1])
    place = place_of(locks.pop())
    assert place not in {place_of(lock) for lock in [sync.Lock() for _ in range(9000)]}
    child.send()
    assert child.result() == MARK


def test_a_parent_keeps_what_its_forked_child_drops(fork):
    def drop(child):
        locks.clear()
        return {place_of(lock) for lock in [sync.Lock() for _ in range(100)]}

    locks, spare = [sync.Semaphore(MARK)], [sync.Lock() for _ in range(10)]
    spare.clear()
    theirs = fork(drop).result()
    ours = [*locks, *(sync.Lock() for _ in range(100))]
    assert theirs.isdisjoint(map(place_of, ours))


def test_a_grandchild_keeps_a_lock_whose_maker_was_killed(fork, is_given_out):
    def make(child):
        semaphore = sync.Semaphore(MARK)
        if not os.fork():
            done.wait(PATIENCE)
            child.send(semaphore.get_value())
            os._exit(0)
        child.send(place_of(semaphore)[0])
        signal.pause()

    done = sync.Event()
    maker = fork(make)
    try:
        block = maker.receive()
        maker.kill()
        assert not is_given_out(block)
    finally:
        done.set()
    assert maker.receive() == MARK
    wait_until(lambda: is_given_out(block))


def test_locks_made_while_another_thread_forks_are_not_reused(fork):
    def churn():
        while not stop.is_set():
            newest[0] = sync.Semaphore(next(values))

    def watch(child):
        before = newest[0].get_value()
        child.send()
        child.receive()
        return before == newest[0].get_value()

    newest, values, stop = [sync.Semaphore(0)], iter(range(1, 2**31)), threading.Event()
    thread = in_thread(churn)
    try:
        for _ in range(10):
            child = fork(watch)
            child.receive()
            seen = newest[0].get_value()
            wait_until(lambda seen=seen: newest[0].get_value() > seen + 3)
            child.send()
            assert child.result()
    finally:
        stop.set()
        thread.result(PATIENCE)


@pytest.mark.parametrize("kind", [sync.RLock, sync.Semaphore])
def test_a_hold_keeps_a_lock_whose_handle_has_gone(fork, is_given_out, kind):
    def make(child):
        lock = kind()
        return place_of(lock)[0], pickle.dumps(lock)

    def hold(child):
        pickle.loads(pickled).__enter__()
        private = kind()
        private.__enter__()
        place = place_of(private)
        del private
        child.send(place_of(sync.Lock()) != place)
        child.receive()
        pickle.loads(pickled).__exit__(None, None, None)
        child.send()
        child.receive()

    block, pickled = fork(make).result()
    holder = fork(hold)
    assert holder.receive()
    assert not is_given_out(block)
    holder.send()
    holder.receive()
    assert is_given_out(block)


def test_a_condition_keeps_its_lock(fork):
    def sleep(child, condition):
        with condition:
            return condition.wait()

    condition = sync.Condition(sync.Lock())
    others = [sync.Lock() for _ in range(10)]
    assert all(lock.acquire(False) for lock in others)
    child = start_waiting(fork, condition, sleep)
    with condition:
        condition.notify()
    assert child.result()


@pytest.mark.parametrize("shared", [False, True])
def test_a_lock_that_a_finalizer_rescues_from_a_cycle_is_not_reused(fork, is_given_out, shared):
    class Phoenix:
        def __del__(self):
            rescued.append(self.semaphore)

    def collect(child):
        semaphore = pickle.loads(pickled) if shared else sync.Semaphore(MARK)
        phoenix = Phoenix()
        phoenix.itself, phoenix.semaphore = phoenix, semaphore
        del phoenix, semaphore
        gc.collect()
        sync.Lock()
        child.send((rescued[0].get_value(), place_of(rescued[0])[0]))
        child.receive()

    rescued = []
    pickled = fork(make_pickles, 1).result()[1] if shared else None
    child = fork(collect)
    value, block = child.receive()
    assert value == MARK
    assert not is_given_out(block)


@needs_root
@pytest.mark.parametrize("forks", [False, True])
def test_a_worker_that_dropped_root_loads_and_keeps_newer_locks(fork, is_given_out, forks):
    def work(child):
        os.setuid(65534)
        semaphore = pickle.loads(child.receive())
        child.send(semaphore.get_value())
        if forks:
            fork(lambda _: None).result()
        child.receive()
        del semaphore

    worker = fork(work)
    block, pickled = fork(make_pickles, 1).result()
    worker.send(pickled)
    assert worker.receive() == MARK
    assert not is_given_out(block)
    finish(worker)
    assert is_given_out(block) is not forks  # its child might have kept the lock


@needs_root
def test_a_receipt_written_behind_the_search_for_a_free_block_is_found(fork, home):
    def work(child):
        os.setuid(65534)
        semaphore = pickle.loads(child.receive())
        child.send()
        child.receive()
        return pickle.dumps(semaphore)

    def search(child):
        def read_with_worst_timing():
            """It passes the new receipt's place too early, and reaches the other too late."""
            del home.receipts.blocks
            child.send()
            child.receive()
            return home.receipts.blocks() - {block}

        blocks = [home.fresh_block()]
        while blocks[-1].number < block:
            blocks.append(home.fresh_block())
        home.receipts.blocks = read_with_worst_timing
        return home.fresh_block().number

    worker = fork(work)
    block, pickled = fork(make_pickles, 1).result()
    worker.send(pickled)
    worker.receive()
    searcher = fork(search)
    searcher.receive()
    worker.send()
    pickled = worker.result()
    searcher.send()
    assert searcher.result() != block
    assert value_of(fork, pickled) == MARK


def test_no_lock_changes_while_processes_pass_them_around_and_are_killed(fork, segment):
    """Every semaphore has a value of its own. Every child starts on a block that looked free."""

    def juggle(child, seed, parcels):
        chance = random.Random(seed)
        kept = [(value, pickle.loads(pickled)) for value, pickled in parcels]
        kept += [(value, sync.Semaphore(value)) for value in range(seed * 9 + 1, seed * 9 + 9)]
        child.send([(value, pickle.dumps(each)) for value, each in chance.sample(kept, 2)])
        while True:
            if any(semaphore.get_value() != value for value, semaphore in kept):
                spoiled[0] = 1
            if child._pipe.poll(0.001):
                return
            kept = [(value, pickle.loads(pickle.dumps(each))) for value, each in kept[-3:]]

    spoiled = segment.buffer("spoiled", 1)
    chance, in_flight, crew = random.Random(1), [], []
    for seed in range(80 if lwshm.compiled else 20):
        chance.shuffle(in_flight)
        count = chance.randint(0, len(in_flight))
        crew.append(fork(juggle, seed, in_flight[:count]))
        in_flight[:count] = crew[-1].receive()
        if len(crew) > 2:
            leaver = crew.pop(chance.randrange(len(crew)))
            if chance.random() < 0.3:
                leaver.kill()
            else:
                finish(leaver)
    finish(*crew)
    assert not spoiled[0]
    for value, pickled in in_flight:
        assert value_of(fork, pickled) == value


GROWTH = """
    import multiprocessing, os, sys
    from lwshm import sync

    def use(locks):
        with locks[-1]:
            pass

    def through_a_fork(function, arguments):
        child = context.Process(target=function, args=arguments)
        child.start()
        child.join()

    context = multiprocessing.get_context("fork")
    descriptor = sync.Lock()._cell.block.store.arena.descriptor
    with context.Pool(1) as pool:
        run = {"dropped": lambda f, arguments: f(*arguments), "pickled": pool.apply}
        for count in sys.argv[2:]:
            for _ in range(int(count) // 400):
                run.get(sys.argv[1], through_a_fork)(use, ([sync.Lock() for _ in range(400)],))
            print(os.fstat(descriptor.checked()).st_size)
"""


@pytest.mark.parametrize("fate", ["dropped", "pickled", "forked"])
def test_the_segment_stops_growing(fate):
    outcome = run_python(GROWTH, fate, 9000, 25_000 if lwshm.compiled else 9000)
    early, late = outcome.stdout.split()
    assert (late, outcome.stderr) == (early, "")
