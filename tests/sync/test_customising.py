"""Programs that subclass the context, replace the pickler, or reach inside a queue."""

import array
import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import connection, queues, reduction

import cloudpickle
import numpy
import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, wait_until
from helpers.sync import run_cleanly, slow

FORK = sync.get_context("fork")
ORIGINAL = multiprocessing.get_context("fork")


class NonDaemon(FORK.Process):
    daemon = property(lambda self: False, lambda self, value: None)


class Nesting(type(FORK)):
    Process = NonDaemon


def run_a_pool(number):
    with FORK.Pool(1) as inner:
        return inner.apply(abs, (number,))


@pytest.mark.parametrize("arguments", [(), ("fork",)])
def test_a_contexts_subclass_nests_pools(arguments):
    context = Nesting(*arguments)
    assert context.get_start_method() == "fork"
    with context.Pool(1) as pool:
        assert pool.apply(run_a_pool, (-1,)) == 1


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_contexts_class_makes_another_like_it(method):
    context = sync.get_context(method)
    for other in type(context)(), type(FORK)(method), pickle.loads(pickle.dumps(context)):
        assert (other.get_start_method(), other.Process) == (method, context.Process)


@slow
@pytest.mark.parametrize("name", ["dill", "cloudpickle"])
def test_a_pickler_can_take_the_standard_ones_place(name):
    assert run_cleanly("queue_hosts.py", "replaced_pickler", "fork", name) == "hello\n"


def tagging(tag):
    """A pickler that leaves its mark on every string that goes through it."""

    def mark(item, how):
        if isinstance(item, (tuple, list)):
            return type(item)(mark(each, how) for each in item)
        return f"{item} {how}{tag}" if isinstance(item, str) else item

    class Tagging(reduction.ForkingPickler):
        dumps = staticmethod(lambda item: cloudpickle.dumps(mark(item, "dumped by ")))
        loads = staticmethod(lambda data: mark(pickle.loads(data), "loaded by "))

    return Tagging


def test_each_name_for_the_pickler_is_used_where_the_original_uses_it(monkeypatch):
    def routes(context):
        found = []
        for messages in context.Queue(), context.SimpleQueue():
            messages.put(""), found.append(messages._reader.recv())
            messages._writer.send(""), found.append(messages.get() if found[2:] else "")
        with context.Pool(1) as pool:
            return found, pool.apply(str, ("",))

    for module in queues, connection:
        monkeypatch.setattr(module, "_ForkingPickler", tagging(module.__name__))
    assert routes(FORK) == routes(ORIGINAL)


def with_a_reducer(self, *arguments, original=reduction.ForkingPickler.__init__):
    original(self, *arguments)
    self.dispatch_table[numpy.ndarray] = lambda _: (str, ("changed",))


def override(self, item):
    return (str, ("changed",)) if isinstance(item, numpy.ndarray) else NotImplemented


@pytest.mark.parametrize(
    ("member", "value"),
    [("__init__", with_a_reducer), ("reducer_override", override), ("loads", lambda _: "changed")],
)
def test_a_patched_member_of_the_pickler_is_used(monkeypatch, member, value):
    messages = FORK.SimpleQueue()
    messages.put(1), messages.get()
    monkeypatch.setattr(reduction.ForkingPickler, member, value, raising=False)
    messages.put(numpy.ones(9999))
    assert messages.get() == "changed"


def test_the_ends_have_a_connections_calls():
    def outcomes(context):
        messages, found = context.SimpleQueue(), []
        for arguments in (), (2,), (2, 3), (8, 0), (-1,), (9,), (0, -1), (5, 5):
            try:
                messages._writer.send_bytes(array.array("i", [1, 2]), *arguments)
                found.append(messages._reader.recv_bytes(8))
            except ValueError as error:
                found.append(str(error))
        for _ in range(3):
            messages._writer.send_bytes(b"four")
        into = bytearray(6)
        found += messages._reader.recv_bytes_into(into, 1), into
        with pytest.raises(multiprocessing.BufferTooShort):
            messages._reader.recv_bytes_into(into, 3)
        with pytest.raises(OSError, match="bad message length"):
            messages._reader.recv_bytes(3)
        with messages._writer as writer:
            found += isinstance(writer, connection.Connection), writer.readable, writer.writable
        return found, messages._reader.closed, messages._writer.closed

    assert outcomes(FORK) == outcomes(ORIGINAL)


@pytest.mark.parametrize("is_an_executors", [True, False])
def test_only_an_executors_own_queue_keeps_quiet_about_a_dead_reader(fork, is_an_executors):
    executor = ProcessPoolExecutor(1, FORK)
    calls = executor._call_queue if is_an_executors else queues.Queue(ctx=FORK)
    reader = fork(lambda _: calls.get())
    wait_until(calls._rlock.locked)
    reader.kill()
    calls.put(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calls.get(timeout=PATIENCE)
    assert [each.category for each in caught] == [lwshm.OwnerDiedWarning] * (not is_an_executors)
    calls.close(), calls.join_thread()
    executor.shutdown()
