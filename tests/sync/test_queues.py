"""The context's queues: what a kill or a stop does to them, and how they match the original."""

import contextlib
import copyreg
import ctypes
import gc
import inspect
import multiprocessing.pool
import os
import pickle
import queue
import signal
import sys
import threading
import time
import warnings
from multiprocessing import connection, queues, reduction

import numpy
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lwshm
from lwshm import sync

from helpers.processes import BRIEF, PATIENCE, in_thread, is_asleep, run_python, wait_until
from helpers.storage import with_own_tmpfs
from helpers.sync import memory_of

FORK = sync.get_context("fork")
DONE_BELL = 320  # a C constant in the compiled build
KB, MB = 1 << 10, 1 << 20
OVERSIZED = 33 * MB  # has a ring to itself
each_queue = pytest.mark.parametrize("name", ["Queue", "JoinableQueue", "SimpleQueue"])
each_sized = pytest.mark.parametrize("name", ["Queue", "JoinableQueue"])


def drain(messages):
    found = []
    while not messages.empty():
        found.append(messages.get())
    return found


def start_asleep(fork, function):
    child = fork(lambda child: child.send() or function())
    child.receive()
    wait_until(lambda: is_asleep(child.pid))
    return child


def flood(child, messages, size):
    for number in range(10**9):
        messages.put((number, bytes([number % 256]) * size))
        if number == 0:
            child.send()


def is_whole(message, size):
    return message[1] == bytes([message[0] % 256]) * size


# ---- Kills and stops


@each_queue
@pytest.mark.parametrize("size", [10, 200 * KB])
def test_a_killed_producer_leaves_only_whole_messages(fork, name, size):
    messages = getattr(FORK, name)(*[5] * (name != "SimpleQueue"))
    for _ in range(10):
        producer = fork(flood, messages, size)
        producer.receive()
        found = [messages.get() for _ in range(7)]
        producer.kill()
        waiting = None if name == "SimpleQueue" else messages.qsize()
        found += drain(messages)
        assert [number for number, _ in found] == list(range(len(found)))
        assert all(is_whole(message, size) for message in found)
        assert waiting in (None, len(found) - 7)
        fork(lambda _: messages.put("next")).result()
        assert messages.get() == "next"


@each_queue
def test_a_killed_consumer_loses_at_most_what_it_was_receiving(fork, name):
    messages = getattr(FORK, name)(*[5] * (name != "SimpleQueue"))
    fork(flood, messages, 200 * KB).receive()
    latest = FORK.RawValue("q", -1)

    def consume(child):
        while True:
            latest.value = messages.get()[0]

    for _ in range(10):
        before, consumer = latest.value, fork(consume)
        wait_until(lambda: latest.value > before + 3)  # noqa: B023
        consumer.kill()
        following = messages.get()
        assert is_whole(following, 200 * KB)
        assert following[0] - latest.value in (1, 2)
        latest.value = following[0]


@each_queue
@pytest.mark.parametrize("mishap", ["kill", "stop"])
def test_waiting_consumers_go_on_without_the_first(fork, name, mishap):
    messages = getattr(FORK, name)()
    first, *others = (start_asleep(fork, messages.get) for _ in range(4))
    getattr(first, mishap)()
    for number in range(3):
        messages.put(number)
    assert sorted(child.result() for child in others) == [0, 1, 2]


@each_sized
def test_a_dead_producers_backlog_stops_counting(fork, name):
    messages = getattr(FORK, name)(20)

    def fill(child):
        for _ in range(20):
            messages.put(bytes(MB))
        child.send()
        child.receive()

    producer = fork(fill)
    producer.receive()
    assert (messages.qsize(), messages.full()) == (20, True)
    blocked = start_asleep(fork, lambda: messages.put("late"))
    producer.kill()
    blocked.result()
    size = messages.qsize()
    assert 1 < size == len(drain(messages)) < 20
    for number in range(20):
        messages.put_nowait(number)
    with pytest.raises(queue.Full):
        messages.put_nowait(20)


def test_a_bounded_queue_goes_on_after_a_waiting_producer_is_killed(fork):
    messages = FORK.Queue(1)
    messages.put(1)
    dead, other = (start_asleep(fork, lambda: messages.put(2)) for _ in range(2))
    dead.kill()
    assert messages.get() == 1
    other.result()
    assert (messages.qsize(), messages.get()) == (1, 2)


@pytest.mark.parametrize("size", [10, 2 * MB])
def test_a_stopped_peer_breaks_no_timeout(fork, size):
    messages = FORK.Queue(3)
    producer = fork(flood, messages, size)
    consumer = fork(lambda _: [None for _ in iter(messages.get, None)])
    producer.receive()
    for _ in range(10):
        producer.stop(), consumer.stop()
        with pytest.raises(queue.Empty):
            while True:
                messages.get(timeout=BRIEF / 10)
        with pytest.raises(queue.Full):
            while True:
                messages.put("mine", timeout=BRIEF / 10)
        producer.resume(), consumer.resume()
        wait_until(lambda: not messages._feeder.outbox.backlog)


def test_a_dead_senders_oversized_message_gives_its_memory_back(fork):
    messages = FORK.Queue()
    producer = fork(flood, messages, 3 * OVERSIZED)
    wait_until(lambda: memory_of(messages._channel) > OVERSIZED)
    producer.kill()
    assert messages.qsize() == len(drain(messages)) <= 1
    assert memory_of(messages._channel) < MB


def test_a_raising_signal_handler_leaves_the_queue_sound(fork):
    def run(_):
        messages, is_armed = FORK.Queue(), False

        def interrupt(*_):
            nonlocal is_armed
            if is_armed:
                is_armed = False
                raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, interrupt)
        messages.put(-1), messages.get()
        signal.setitimer(signal.ITIMER_REAL, 0.0003, 0.0003)
        found, interrupts, number = [], 0, 0
        while interrupts < 300:
            number += 1
            try:
                is_armed = True
                messages.put((number, bytes([number % 256]) * 5000))
                with contextlib.suppress(queue.Empty):
                    found.append(messages.get(timeout=0))
                is_armed = False
            except KeyboardInterrupt:
                interrupts += 1
        signal.setitimer(signal.ITIMER_REAL, 0)
        messages.put((number + 1, bytes([(number + 1) % 256]) * 5000))
        while not found or found[-1][0] <= number:
            found.append(messages.get(timeout=PATIENCE))
        numbers = [number for number, _ in found]
        assert numbers == sorted(set(numbers))
        assert len(numbers) >= number - interrupts
        assert all(is_whole(message, 5000) for message in found)
        return messages.qsize()

    # In the portable build, an interrupt can fall between the count of a message and its sending.
    assert fork(run).result() in range(1 if lwshm.compiled else 300)


def test_an_item_that_joined_the_backlog_is_sent_though_its_put_was_interrupted(fork):
    def run(_):
        messages, large = FORK.Queue(), list(range(2_000_000))
        messages.put(0)  # so that the ring cannot grow yet
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.002)
            messages.put(large)
            signal.pause()
        return [messages.get(timeout=PATIENCE) in (0, large) for _ in range(messages.qsize())]

    assert fork(run).result() in ([True], [True, True])


# ---- JoinableQueue


def test_join_warns_of_a_dead_consumers_task_and_does_not_wait_for_it(fork):
    tasks = FORK.JoinableQueue()
    tasks.put("lost"), tasks.put("kept")
    dead, living = fork(take, tasks), fork(take, tasks)
    dead.receive(), living.receive()
    dead.kill()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        joining = in_thread(tasks.join)
        wait_until(tasks._channel.losses)
        assert not joining.done()
        living.send()
        joining.result(PATIENCE)
    assert [warning.category for warning in caught] == [lwshm.OwnerDiedWarning]
    tasks.join()  # and says so only once


def take(child, tasks):
    child.send(tasks.get())
    child.receive()
    tasks.task_done()


def test_task_done_is_not_held_up_by_a_killed_joiner(fork):
    tasks = FORK.JoinableQueue()
    tasks.put(1)
    dead, *others = (start_asleep(fork, tasks.join) for _ in range(3))
    dead.kill()
    tasks.get()
    tasks.task_done()
    assert [child.result() for child in others] == [None, None]


def test_a_task_that_was_passed_on_is_awaited_after_its_receiver_exits():
    tasks = FORK.JoinableQueue()
    tasks.put(1), tasks.put(2)
    receiver = FORK.Process(target=lambda: (tasks.get(), tasks.get()))
    receiver.start()
    receiver.join()
    joining = in_thread(tasks.join)
    for _ in range(2):
        assert tasks.qsize() == 0
        assert not joining.done()
        wait_until(lambda: is_asleep_in_join(tasks))
        tasks.task_done()
    joining.result(PATIENCE)
    with pytest.raises(ValueError, match="too many times"):
        tasks.task_done()


def is_asleep_in_join(tasks):
    return ctypes.c_uint64.from_address(tasks._channel.board.base + DONE_BELL).value


def test_join_returns_though_the_next_task_comes_at_once(fork):
    tasks = FORK.JoinableQueue()
    tasks.put(1), tasks.get()
    joiner = start_asleep(fork, tasks.join)
    joiner.stop()
    tasks.task_done(), tasks.put(2)
    joiner.resume()
    joiner.result()


@pytest.mark.parametrize("victim", [0, 1], ids=["busy", "idle"])
def test_join_says_when_it_cannot_tell_what_a_death_has_lost(fork, victim):
    tasks, consumers = FORK.JoinableQueue(), []
    for task in "long", "short":
        tasks.put(task)
        consumers.append(fork(take, tasks))
        consumers[-1].receive()
    tasks.task_done()  # for the second
    consumers[victim].kill()
    with pytest.raises(lwshm.WorkerDiedError, match="cannot tell"):
        tasks.join()
    tasks.task_done()
    consumers[1 - victim].kill()  # with no task left, this raises no doubt
    tasks.put("next"), tasks.qsize(), tasks.get()
    joining = in_thread(tasks.join)
    wait_until(lambda: is_asleep_in_join(tasks))
    tasks.task_done()
    joining.result(PATIENCE)


def test_a_task_may_be_reported_done_before_it_is_received():
    tasks = FORK.JoinableQueue()
    tasks.put(1)
    tasks.task_done()
    tasks.join()
    assert tasks.get() == 1
    with pytest.raises(ValueError, match="too many times"):
        tasks.task_done()


# ---- As the original


@pytest.mark.parametrize("name", ["Queue", "JoinableQueue", "SimpleQueue", "Pool"])
def test_the_public_names_and_signatures_are_the_originals(name):
    def interface(context):
        with contextlib.closing(getattr(context, name)()) as made:
            members = {each: getattr(made, each) for each in dir(made) if each[0] != "_"}
        if name == "Pool":
            made.join()
        members[name] = getattr(context, name)
        found = {each: list(inspect.signature(members[each]).parameters) for each in members}
        return {each: [p for p in found[each] if p != "task_timeout"] for each in found}

    assert interface(FORK) == interface(multiprocessing.get_context("fork"))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from([None, None, None, 0, 7, 4 * KB, 60 * KB, 90 * KB, 300 * KB, MB])))
def test_any_run_of_puts_and_gets_keeps_order_and_count(calls):
    messages, expected = FORK.Queue(), []
    for number, size in enumerate([*calls, *[None] * len(calls)]):
        if size is not None:
            expected.append(bytes([number % 256]) * size)
            messages.put(expected[-1])
        elif expected:
            assert messages.get(timeout=PATIENCE) == expected.pop(0)
        assert messages.qsize() == len(expected)


@each_queue
def test_a_message_of_any_size_arrives_and_keeps_no_memory(name):
    messages = getattr(FORK, name)()
    sent = [b"", os.urandom(KB) * (OVERSIZED // KB), "small", bytearray(b"x") * OVERSIZED, None]
    putting = in_thread(lambda: list(map(messages.put, sent)))
    assert [messages.get() for _ in sent] == sent
    putting.result(PATIENCE)
    assert memory_of(messages._channel) < MB


@pytest.mark.parametrize(("item", "count"), [(None, 8192), (bytes(1000), 64), (bytes(60_000), 1)])
def test_what_fitted_in_the_originals_pipe_needs_no_reader(fork, item, count):
    messages = FORK.SimpleQueue()
    fork(lambda _: [messages.put(item) for _ in range(count)]).result()
    assert drain(messages) == [item] * count


def test_an_unbounded_put_never_waits_and_an_exit_sends_the_rest():
    messages, has_put = FORK.Queue(), FORK.Event()
    items = [*range(9000), *[bytes(MB)] * 9]
    producer = FORK.Process(target=lambda: (list(map(messages.put, items)), has_put.set()))
    producer.start()
    assert has_put.wait(PATIENCE)
    assert [messages.get() for _ in items] == items
    producer.join()


def test_cancel_join_thread_lets_a_producer_exit_with_a_backlog():
    messages = FORK.Queue()

    def produce():
        messages.cancel_join_thread()
        for _ in range(20):
            messages.put(bytes(MB))

    producer = FORK.Process(target=produce)
    producer.start()
    producer.join(PATIENCE)
    assert producer.exitcode == 0
    assert messages.qsize() == len(drain(messages)) < 20


@each_queue
def test_a_thread_in_get_has_the_last_message_before_a_close(name):
    messages = getattr(FORK, name)()
    listener = threading.Thread(target=lambda: found.append(messages.get()), daemon=True)
    found = []
    listener.start()
    wait_until(lambda: is_asleep(listener.native_id))
    messages.put("last"), messages.close()
    listener.join(PATIENCE)
    assert (found, messages._reader.closed) == (["last"], True)


def test_threads_share_a_queue_and_each_keeps_its_order():
    messages, count = FORK.Queue(50), 300

    def produce(thread):
        for number in range(count):
            messages.put((thread, number, bytes(number * 500)))

    def consume():
        return [messages.get(timeout=PATIENCE)[:2] for _ in range(count)]

    calls = [in_thread(produce, thread) for thread in range(3)]
    shares = [call.result(PATIENCE) for call in [in_thread(consume) for _ in calls]]
    assert len({message for share in shares for message in share}) == 3 * count
    for share in shares:
        assert sorted(share, key=lambda message: message[0]) == sorted(share)


@each_queue
def test_the_reader_is_ready_exactly_when_a_message_is_there(name):
    messages = getattr(FORK, name)()
    assert isinstance(messages, getattr(queues, name))
    assert connection.wait([messages._reader], 0) == []
    array = numpy.arange(10_000)
    messages.put("one"), messages.put(array), messages._writer.send_bytes(b"raw")
    assert connection.wait([messages._reader], PATIENCE) == [messages._reader]
    assert messages._reader.recv() == "one"
    assert (pickle.loads(messages._reader.recv_bytes()) == array).all()
    assert messages._reader.poll() and messages._reader.recv_bytes() == b"raw"
    assert not messages._reader.poll()
    messages._writer.close()
    with pytest.raises(EOFError):
        messages.get()


def test_a_message_that_was_polled_under_the_read_lock_stays_with_its_process(fork):
    messages = FORK.Queue()
    messages.put(1)
    with messages._rlock:
        assert messages._reader.poll()
        assert fork(lambda _: messages.empty()).result()
    assert drain(messages) == [1]


@pytest.mark.parametrize("garbage", [b"x", bytes(8), b"\xff" * 8, bytes([64, *bytes(6), 128])])
def test_a_stray_write_to_the_pipe_gives_an_error(garbage):
    messages = FORK.SimpleQueue()
    messages.put(b"\xff" * 200), messages.get()
    os.write(messages._writer.fileno(), garbage)
    with pytest.raises(OSError, match="something other than lwshm"):
        messages.get()


class Registered:
    pass


@pytest.mark.parametrize("register", [copyreg.pickle, reduction.ForkingPickler.register])
@pytest.mark.parametrize("item", [Registered(), numpy.ones(9999)], ids=["class", "array"])
def test_a_reducer_counts_as_soon_as_it_is_registered(fork, register, item):
    def run(_):
        messages = FORK.Queue()
        messages.put(item)
        register(type(item), lambda _: (str, ("reduced",)))
        messages.put(item)
        return [type(message) for message in drain(messages)]

    assert fork(run).result() == [type(item), str]


def test_a_replaced_pickler_is_used(monkeypatch):
    monkeypatch.setattr(reduction.ForkingPickler, "dumps", lambda item: pickle.dumps(repr(item)))
    messages = FORK.Queue()
    messages.put([1])
    assert messages.get() == "[1]"


class FailsOnce:
    tries = 0

    def __reduce__(self):
        self.tries += 1
        if self.tries == 1:
            raise TimeoutError
        return int, ()


@pytest.mark.parametrize("backlog", [0, 9])
def test_an_unpicklable_item_is_reported_and_not_counted(capfd, backlog):
    tasks = FORK.JoinableQueue()
    for item in [*[bytes(MB)] * backlog, threading.Lock(), "last"]:
        tasks.put(item)
    for _ in range(backlog + 1):
        last = tasks.get(timeout=PATIENCE)
        tasks.task_done()
    tasks.join()
    assert (last, tasks.qsize()) == ("last", 0)
    assert "cannot pickle" in capfd.readouterr().err


def test_an_error_that_is_not_the_items_reaches_the_caller_of_put():
    messages = FORK.Queue()
    with pytest.raises(TimeoutError):
        messages.put(FailsOnce())
    assert messages.qsize() == 0


def test_an_item_too_deep_for_the_callers_stack_is_left_to_the_feeder():
    messages, item = FORK.Queue(), []
    for _ in range(100):
        item = [item]

    def descend(depth):
        return descend(depth - 1) if depth else messages.put(item)

    messages.put(None)
    frames = len(inspect.stack(0))
    descend(sys.getrecursionlimit() - frames - 70)
    assert [messages.get(timeout=PATIENCE) for _ in range(2)] == [None, item]


# ---- What it costs


@each_queue
def test_a_waiting_consumer_sleeps_until_there_is_a_message(fork, name):
    messages = getattr(FORK, name)()
    consumer = start_asleep(fork, messages.get)
    switches = psutil.Process(consumer.pid).num_ctx_switches
    before = switches().voluntary
    time.sleep(0.3)  # three of the slices for which any other wait sleeps
    assert switches().voluntary - before <= 1
    messages.put(1)
    assert consumer.result() == 1


@each_queue
def test_a_dropped_queue_leaves_no_descriptor_mapping_or_thread(fork, name):
    def usage():
        process = psutil.Process()
        queue_maps = [each for each in process.memory_maps(False) if "memfd:lwshm" in each.path]
        return process.num_fds(), len(queue_maps), process.num_threads()

    def use():
        messages = getattr(FORK, name)()
        count = 1 if name == "SimpleQueue" else 9
        for call in [lambda: messages.put(bytes(MB))] * count + [messages.get] * count:
            call()

    def run(_):
        gc.disable()
        sync.Lock()
        before = usage()
        use()
        wait_until(lambda: usage() == before)

    fork(run).result()


def test_queues_need_no_room_in_dev_shm(fork):
    source = """
        import os, resource, lwshm.sync
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        queues = [lwshm.sync.get_context("fork").Queue() for _ in range(1000)]
        try:
            with open("/dev/shm/filler", "wb", 0) as filler:
                while True:
                    filler.write(bytes(4096))
        except OSError:
            os.rename("/dev/shm/filler", "/dev/shm/full")
        if not os.fork():
            queues[0].put(bytes(50_000_000))
            os._exit(0)
        print(len(queues[0].get()), os.wait()[1], flush=True)
        os.kill(os.getpid(), 9)
    """

    def run():
        output = run_python(source).stdout
        os.unlink("/dev/shm/full")
        lwshm.Segment().close()
        return output, os.listdir("/dev/shm")

    assert with_own_tmpfs(fork, run, "size=4m") == ("50000000 0\n", [])


def test_a_timed_get_lets_other_greenlets_run():
    source = """
        from gevent import monkey, spawn
        monkey.patch_all()
        import lwshm.sync
        messages = lwshm.sync.get_context("fork").Queue()
        spawn(lambda: [messages.put(bytes(2**20)) for _ in range(9)])
        print(sum(len(messages.get(timeout=30)) for _ in range(9)) >> 20)
    """
    outcome = run_python(source, env={**os.environ, "PYTHON_GIL": "1"})  # or gevent warns
    assert (outcome.stdout, outcome.stderr) == ("9\n", "")


def test_the_originals_pool_runs_on_these_queues():
    with contextlib.closing(multiprocessing.pool.Pool(2, context=FORK)) as workers:
        assert workers.map(abs, range(-50, 0)) == list(range(50, 0, -1))
        workers.map_async(abs, range(20_000), 1)
        workers.terminate()
    workers.join()
