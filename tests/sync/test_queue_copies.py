"""A queue that is pickled, and so has several copies in one process."""

import os
import pickle
import resource
import signal
import threading

import psutil
import pytest

import lwshm
from lwshm import sync

from helpers.processes import BRIEF, PATIENCE, in_thread, is_asleep, wait_until
from helpers.storage import by_build
from helpers.sync import METHODS, run_cleanly

FORK = sync.get_context("fork")
KB = 1 << 10


def copy_of(messages):
    return pickle.loads(pickle.dumps(messages))


def put_all(messages, numbers, size, closes=False):
    for number in numbers:
        messages.put((number, bytes(size)))
    if closes:
        messages.close()


@pytest.mark.parametrize("closes", [False, True])
@pytest.mark.parametrize("is_inherited", [False, True])
def test_a_process_keeps_its_order_across_tasks(is_inherited, closes):
    messages = FORK.Queue() if is_inherited else None
    with FORK.Pool(1) as pool:
        messages = messages or FORK.Queue()
        pool.apply(put_all, (messages, range(10), 100 * KB, closes))
        pool.apply(put_all, (messages, [10], 0, closes))
        assert [messages.get(timeout=PATIENCE)[0] for _ in range(11)] == list(range(11))


def test_a_copy_waits_behind_anothers_backlog():
    messages = FORK.Queue()
    put_all(messages, range(10), 100 * KB)
    assert messages._feeder.outbox.backlog
    put_all(copy_of(messages), [10], 0)
    assert [messages.get(timeout=PATIENCE)[0] for _ in range(11)] == list(range(11))


@pytest.mark.parametrize("ending", ["close", "terminate"])
@pytest.mark.parametrize(
    ("count", "size"), [(by_build(6000, 2100), 0), (500, 500), (20, 2000 * KB), (1, 33_000 * KB)]
)
def test_what_tasks_have_put_outlives_the_pool(ending, count, size):
    with FORK.Pool(2) as pool:
        messages = FORK.JoinableQueue()
        shares = [range(task * count, (task + 1) * count) for task in range(4)]
        pool.starmap(put_all, [(messages, share, size) for share in shares], 1)
        getattr(pool, ending)()
        in_thread(pool.join).result(PATIENCE)
    assert messages.qsize() == 4 * count
    found = [messages.get_nowait()[0] for _ in range(4 * count)]
    assert sorted(found, key=lambda number: number // count) == list(range(4 * count))


def put_from_threads(messages, count, size):
    shares = [range(thread * count, (thread + 1) * count) for thread in range(3)]
    for putting in [in_thread(put_all, messages, share, size) for share in shares]:
        putting.result(PATIENCE)
    return bool(messages._feeder.outbox.backlog)


def test_a_tasks_threads_start_no_backlog():
    messages = FORK.Queue()
    with FORK.Pool(1) as pool:
        assert not pool.apply(put_from_threads, (messages, 40, 500 * KB))
    found = [messages.get_nowait()[0] for _ in range(120)]
    assert sorted(found, key=lambda number: number // 40) == list(range(120))


@pytest.mark.parametrize("name", ["Queue", "SimpleQueue"])
def test_the_last_copy_to_close_closes_the_pipe(name):
    messages = getattr(FORK, name)()
    copy = copy_of(messages)
    copy.put(1), copy.close()
    assert copy._writer.closed
    messages.put(2)
    messages._writer.close()
    assert [messages.get(), messages.get()] == [1, 2]
    with pytest.raises(EOFError):
        messages.get()


def test_one_copys_cancel_join_thread_loses_nothing_of_anothers():
    def produce():
        copy_of(messages).cancel_join_thread()
        put_all(messages, range(10), 100 * KB)

    messages = FORK.Queue()
    producer = FORK.Process(target=produce)
    producer.start()
    assert [messages.get(timeout=PATIENCE)[0] for _ in range(10)] == list(range(10))
    producer.join()


def test_a_dropped_copy_does_not_excuse_a_dead_consumer(fork):
    def consume(child):
        copy_of(tasks).get()
        child.signal(signal.SIGKILL)

    tasks = FORK.JoinableQueue()
    tasks.put(1)
    fork(consume).reap()
    with pytest.warns(lwshm.OwnerDiedWarning):
        tasks.join()


def test_pickles_and_copies_cost_no_descriptors():
    messages = FORK.Queue()
    before = psutil.Process().num_fds() + 1  # one socket serves them all
    pickles = [pickle.dumps(messages) for _ in range(2000)]
    copies = list(map(pickle.loads, pickles[1000:]))
    assert psutil.Process().num_fds() <= before
    copies += map(pickle.loads, pickles[:1000])


def test_a_thousand_tasks_can_have_the_queue_under_the_usual_limit(fork):
    def run(_):
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
        with FORK.Pool(2) as pool:
            messages = FORK.Queue()
            results = [pool.apply_async(put_all, (messages, [each], 0)) for each in range(1000)]
            for result in results:
                result.get(PATIENCE)
            return sorted(messages.get(timeout=PATIENCE)[0] for _ in results)

    assert fork(run).result() == list(range(1000))


def lend(child):
    messages = FORK.Queue()
    messages.put("hello")
    pickled = pickle.dumps(messages)
    del messages
    if not (pid := os.fork()):  # which must not seem to be the lender
        signal.pause()
    child.send((pickled, pid))
    child.receive()


@pytest.fixture
def loan(fork):
    lender = fork(lend)
    pickled, orphan = lender.receive()
    yield lender, pickled
    os.kill(orphan, signal.SIGKILL)


def test_a_pickle_keeps_its_queue_and_loads_once(loan):
    assert pickle.loads(loan[1]).get(timeout=PATIENCE) == "hello"
    with pytest.raises(lwshm.LwshmError, match="loaded before"):
        pickle.loads(loan[1])


def test_a_load_fails_if_its_sender_dies_meanwhile(loan):
    lender, pickled = loan
    lender.stop()
    threads = []
    loading = in_thread(lambda: threads.append(threading.get_native_id()) or pickle.loads(pickled))
    wait_until(lambda: threads and is_asleep(threads[0]))
    lender.kill()
    with pytest.raises(lwshm.LwshmError, match="has ended"):
        loading.result(PATIENCE)


def test_a_handlers_timeout_ends_a_load_from_a_stopped_sender(fork, loan):
    def give_up(*_):
        raise TimeoutError

    def load(_):
        signal.signal(signal.SIGALRM, give_up)
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_REAL, BRIEF)
            pickle.loads(loan[1])

    loan[0].stop()
    fork(load).result()


@pytest.mark.parametrize("mishap", ["kill", "stop"])
def test_a_process_that_has_the_queue_needs_no_sender(fork, mishap):
    messages = FORK.Queue()
    sender = fork(lambda child: child.send(pickle.dumps(messages)) or child.receive())
    pickled = sender.receive()
    getattr(sender, mishap)()
    pickle.loads(pickled).put(1)
    assert messages.get(timeout=PATIENCE) == 1


@pytest.mark.parametrize("method", METHODS)
def test_two_copies_go_to_one_new_process(method):
    assert run_cleanly("queue_hosts.py", "two_copies", method) == "hello\n"
