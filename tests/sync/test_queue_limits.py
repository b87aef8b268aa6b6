"""Queues and pools under a host's limits, and when a resource has really run out."""

import contextlib
import ctypes
import errno
import fcntl
import os
import resource
import signal
import socket
import threading
import time
from multiprocessing import pool as original
from pathlib import Path

import psutil
import pytest

import lwshm
from lwshm import sync

from helpers import IS_FREE_THREADED
from helpers.processes import PATIENCE, is_asleep, run_python, wait_until
from helpers.sync import memory_of

FORK = sync.get_context("fork")
KB, MB = 1 << 10, 1 << 20
SET_PIPE_SIZE = 1031
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="it needs a user of its own")


def limit(kind, value):
    resource.setrlimit(kind, (value, resource.getrlimit(kind)[1]))


def spare_addresses(size):
    limit(resource.RLIMIT_AS, psutil.Process().memory_info().vms + size)


@contextlib.contextmanager
def no_descriptors():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    limit(resource.RLIMIT_NOFILE, 3)
    try:
        yield
    finally:
        limit(resource.RLIMIT_NOFILE, before)


def use_up_descriptors():
    limit(resource.RLIMIT_NOFILE, max(map(int, os.listdir("/proc/self/fd"))) + 9)
    with contextlib.suppress(OSError):
        while True:
            os.dup(0)


def become_a_new_user():
    """After a first use, since that user may be unable to import anything."""
    with FORK.Pool(1) as pool:
        pool.apply(int), FORK.Queue()
    os.setuid(100_000 + os.getpid())
    ctypes.CDLL(None).prctl(4, 1, 0, 0, 0)  # PR_SET_DUMPABLE, as after an ordinary login


# ---- ulimit -v and ulimit -f


def together(barrier, size):
    barrier.wait()
    return bytes(size)


@pytest.mark.parametrize(
    ("restrict", "size"),
    [
        (lambda: spare_addresses(400 * MB), 6 * MB),
        (lambda: limit(resource.RLIMIT_FSIZE, 100 * MB), 6 * MB),
        (lambda: limit(resource.RLIMIT_FSIZE, 20 * MB), 18 * MB),
        (lambda: limit(resource.RLIMIT_FSIZE, 2 * MB), 100 * KB),
    ],
    ids=["-v", "-f", "-f-one-at-a-time", "-f-tiny"],
)
def test_many_workers_return_large_results_at_once(fork, restrict, size):
    def run(_):
        restrict()
        barrier = FORK.Barrier(16)
        with FORK.Pool(16) as pool:
            results = [pool.apply_async(together, (barrier, size)) for _ in range(16)]
            return [len(results.pop().get(PATIENCE)) for _ in range(16)]

    assert fork(run).result() == [size] * 16


def test_a_task_or_a_result_past_the_file_limit_fails_alone(fork):
    def run(_):
        limit(resource.RLIMIT_FSIZE, 10 * MB)
        with FORK.Pool(1) as pool:
            for call in (bytes, (12 * MB,)), (len, (bytes(12 * MB),)):
                with pytest.raises(lwshm.LimitError, match="ulimit -f"):
                    pool.apply_async(*call).get(PATIENCE)
                assert pool.apply(bytes, (1,)) == bytes(1)
            return len(pool.apply(bytes, (8 * MB,)))

    assert fork(run).result() == 8 * MB


def test_a_put_past_the_file_limit_is_refused_until_the_limit_is_raised(fork):
    def run(_):
        limit(resource.RLIMIT_FSIZE, 10 * MB)
        messages = FORK.Queue()
        messages.put("small")
        with pytest.raises(lwshm.LimitError, match="ulimit -f"):
            messages.put(bytes(12 * MB))
        limit(resource.RLIMIT_FSIZE, resource.RLIM_INFINITY)
        messages.put(bytes(12 * MB))
        return messages.qsize(), [len(messages.get(timeout=PATIENCE)) for _ in range(2)]

    assert fork(run).result() == (2, [5, 12 * MB])


@pytest.mark.parametrize("size", [1, 6 * MB, 40 * MB])
def test_a_worker_that_may_write_no_file_still_answers(size):
    with FORK.Pool(1, limit, (resource.RLIMIT_FSIZE, 0)) as pool:
        assert pool.apply_async(bytes, (size,)).get(PATIENCE) == bytes(size)


def test_a_sender_needs_no_addresses_for_its_message(fork):
    def run(_):
        large = bytes(200 * MB)
        spare_addresses(10 * MB)
        messages.put(large)

    messages = FORK.Queue()
    fork(run).result()
    assert len(messages.get(timeout=PATIENCE)) == 200 * MB


@pytest.mark.skipif(IS_FREE_THREADED, reason="its allocator has reserved the addresses beforehand")
def test_a_task_too_large_for_its_worker_fails_with_the_cause():
    with FORK.Pool(1, spare_addresses, (20 * MB,)) as pool:
        pid = pool.apply(os.getpid)
        with pytest.raises(MemoryError):
            pool.apply_async(len, (bytes(200 * MB),)).get(PATIENCE)
        assert pool.apply(os.getpid) == pid


def run_out_on(number):
    def run_out(*_):
        raise MemoryError

    signal.signal(number, run_out)


def test_an_idle_worker_that_runs_out_of_memory_is_replaced(capfd):
    with FORK.Pool(1, run_out_on, (signal.SIGUSR1,)) as pool:
        pid = pool.apply(os.getpid)
        wait_until(lambda: is_asleep(pid))
        os.kill(pid, signal.SIGUSR1)
        wait_until(lambda: pool._pool[0].pid != pid)
        assert pool.apply_async(int).get(PATIENCE) == 0


class Unprintable:
    def __reduce__(self):
        raise ValueError("no pickle")

    def __repr__(self):
        raise ValueError("no repr")


def test_a_result_that_cannot_even_be_described_fails_its_task():
    with FORK.Pool(1) as pool, pytest.raises(original.MaybeEncodingError, match="no pickle"):
        pool.apply_async(Unprintable).get(PATIENCE)


# ---- ulimit -n


def close_slowly(item):
    time.sleep(0.001)
    item[0].close()


@pytest.mark.parametrize("way", ["imap", "Queue", "SimpleQueue"])
@pytest.mark.parametrize(("padding", "most"), [(0, 600), (10 * KB, 40)])
def test_descriptors_are_pickled_no_further_ahead_than_by_the_original(fork, way, padding, most):
    def run(_):
        items = [(socket.socket(), bytes(padding))] * (2 * most)
        if way == "imap":
            with FORK.Pool(1) as pool:
                limit(resource.RLIMIT_NOFILE, psutil.Process().num_fds() + most)
                return len(list(pool.imap(close_slowly, items))) == len(items)
        messages = getattr(FORK, way)()
        consumer = FORK.Process(target=lambda: [close_slowly(messages.get()) for _ in items])
        consumer.start()
        try:
            limit(resource.RLIMIT_NOFILE, psutil.Process().num_fds() + most)
            for item in [(items[0][0], bytes(MB)), *items[1:]]:  # so that the ring is large
                messages.put(item)
            consumer.join(PATIENCE / 2)
            return consumer.exitcode == 0
        finally:
            consumer.kill()

    assert fork(run).result()


def test_a_pool_needs_no_more_descriptors_once_it_has_started(fork):
    def run(_):
        messages = FORK.Queue()
        with FORK.Pool(1, limit, (resource.RLIMIT_NOFILE, 3)) as pool:
            use_up_descriptors()
            assert pool.apply_async(bytes, (MB,)).get(PATIENCE) == bytes(MB)
            with pytest.raises(OSError, match="open files"):
                pool.apply_async(id, (messages,)).get(PATIENCE)
            with pytest.raises(lwshm.WorkerDiedError):
                pool.apply_async(os._exit, (1,)).get(PATIENCE)

    fork(run).result()


def test_a_put_with_no_descriptor_for_its_item_says_so(fork):
    def run(_):
        messages, item = FORK.Queue(), socket.socket()
        messages.put(1)
        with no_descriptors(), pytest.raises(OSError) as caught:
            messages.put(item)
        messages.put(item)
        return caught.value.errno, messages.qsize()

    assert fork(run).result() == (errno.EMFILE, 2)


def test_a_worker_with_no_descriptors_for_a_queue_fails_that_task():
    """In a new interpreter: a worker forked from this one has other tests' objects to free."""
    source = """
        import contextlib, os, resource, lwshm.sync

        def leave(spare):
            resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
            with contextlib.suppress(OSError):
                while True:
                    os.dup(1)
            os.closerange(64 - spare, 64)

        context = lwshm.sync.get_context("fork")
        context.Queue()  # so that the worker has nothing to import
        with context.Pool(1) as pool:
            messages = context.Queue()
            for spare in 0, 1, 2, 3, 9:
                pool.apply(leave, (spare,))
                try:
                    print(pool.apply(type(messages).put, (messages, "put")) or messages.get())
                except OSError as error:
                    print(error.errno)
    """
    assert run_python(source).stdout.split() == [str(errno.EMFILE)] * 4 + ["put"]


def test_tasks_fail_with_the_cause_once_no_worker_can_be_started(fork, monkeypatch, capfd):
    def run(_):
        with FORK.Pool(1, maxtasksperchild=1) as pool:
            with no_descriptors():
                pool.apply_async(int).get(PATIENCE)
                with pytest.raises(OSError, match="open files"):
                    pool.apply_async(int).get(PATIENCE)
            wait_until(lambda: pool._pool[0].exitcode is None)
            return pool.apply(int)

    monkeypatch.setattr("lwshm.sync._pools.overseer.USUAL_LIMIT", 0.2)
    assert fork(run).result() == 0


# ---- Limits on a user


@as_root
def test_a_put_that_needs_a_thread_and_cannot_have_one_raises(fork):
    def run(_):
        become_a_new_user()
        messages = FORK.JoinableQueue()
        before = resource.getrlimit(resource.RLIMIT_NPROC)[0]
        limit(resource.RLIMIT_NPROC, 1)
        messages.put("small")
        with pytest.raises(RuntimeError, match="new thread"):
            messages.put(bytes(MB))
        assert (messages.qsize(), messages.get()) == (1, "small")
        messages.put(bytes(MB)), messages.get()
        memory = memory_of(messages._channel)
        limit(resource.RLIMIT_NPROC, before)
        messages.put("small"), messages.put(bytes(MB))
        return memory < MB, [len(messages.get(timeout=PATIENCE)) for _ in range(2)]

    assert fork(run).result() == (True, [5, MB])


def test_a_thread_that_has_a_stack_and_no_more_counts_as_refused():
    """It walks the limit across the few pages at which a thread starts, and then dies at once."""
    source = """
        import _thread, os, resource, sys, psutil
        from lwshm._system import threads
        sys.unraisablehook, outcomes = id, set()
        _thread.stack_size(2**20)
        for spare in range(2**20, 2**20 + 2**17, 4096):
            if pid := os.fork():
                outcomes.add(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
                continue
            has_run = _thread.allocate_lock()
            has_run.acquire()
            resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + spare, -1))
            is_started = threads.start_helper(lambda: has_run.release())
            os._exit(is_started + 2 * has_run.acquire(timeout=2 * is_started))
        print(sorted(outcomes))
    """
    assert run_python(source).stdout == "[0, 3]\n"


def test_a_backlog_goes_on_when_an_error_cannot_be_printed(monkeypatch):
    messages = FORK.Queue()
    monkeypatch.setattr("traceback.print_exc", lambda: 1 / 0)
    for item in 0, bytes(MB), *[threading.Lock()] * 3, 1:
        messages.put(item)
    assert [messages.get(timeout=PATIENCE) for _ in range(3)] == [0, bytes(MB), 1]


def use_up_pipe_pages():
    pipes = []
    with contextlib.suppress(PermissionError):
        while True:
            pipes.append(os.pipe())
            fcntl.fcntl(pipes[-1][0], SET_PIPE_SIZE, MB)
    return pipes + [os.pipe() for _ in range(20)]


@as_root
@pytest.mark.skipif(
    not 0 < int(Path("/proc/sys/fs/pipe-user-pages-soft").read_text()) < 100_000,
    reason="pipes have no limit within reach",
)
def test_killed_producers_are_settled_for_a_user_past_the_limit_on_pipes(fork):
    def run(_):
        become_a_new_user()
        tasks = FORK.JoinableQueue()
        pipes = use_up_pipe_pages()
        assert fcntl.fcntl(pipes[-1][0], SET_PIPE_SIZE + 1) < 64 * KB
        for unread in 0, 3, 2000:
            for _ in range(unread):
                tasks.put(0)
            if not (pid := os.fork()):
                die_before_the_token(tasks)
            assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGPIPE
            assert tasks.qsize() == unread or unread > 1000  # then it waits for a shorter pipe
            while not tasks.empty():
                tasks.get(), tasks.task_done()
            assert tasks.qsize() == 0
            with pytest.warns(lwshm.OwnerDiedWarning):
                tasks.join()

    fork(run).result()


def die_before_the_token(messages):
    """Its write goes to a pipe with no reader, which kills it at exactly that step."""
    try:
        reader, writer = os.pipe()
        os.close(reader)
        os.dup2(writer, messages._writer.fileno())
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        messages.put("lost")
    finally:
        os._exit(0)


# ---- Closed streams


def test_no_descriptor_is_ever_a_standard_stream(tmp_path):
    """A thread prints throughout, so a descriptor that is there only for a moment is hit too."""
    source = """
        import ctypes, os, pickle, sys, threading, numpy, lwshm.sync
        report, context = os.dup(1), lwshm.sync.get_context("fork")
        array = numpy.memmap("array", "u4", "w+", shape=9)
        write, landed = ctypes.CDLL(None).write, []
        sys.setswitchinterval(1e-5)

        def use():
            messages = context.Queue()
            messages.put(bytes(2**20)), messages.get()
            pickled = pickle.dumps(messages)
            del messages
            with lwshm.Segment() as segment:
                with segment.map_file("data", size=64).mutex(0), segment.region(array).mutex(0):
                    segment.snapshot()
            return pickle.loads(pickled)

        def babble():
            while True:
                landed.extend(n for n in range(3) if write(n, b"text", 4) > 0)

        use()  # Python's own imports open files too
        os.closerange(0, 3)
        threading.Thread(target=babble, daemon=True).start()
        kept = [use() for _ in range(20)]
        still_open = [n for n in range(3) if os.path.exists(f"/proc/self/fd/{n}")]
        os.write(report, f"{landed} {still_open}".encode())
    """
    assert run_python(source).stdout == "[] []"
