"""The context's Pipe, when a sender or a receiver dies in the middle of a message."""

import contextlib
import multiprocessing.connection
import os
import pickle
import resource
import signal
import struct
from multiprocessing import resource_sharer

import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, in_thread, is_asleep, run_python, wait_until
from helpers.sync import METHODS

FORK = sync.get_context("fork")
LARGE = b"a" * (1 << 20)


@pytest.fixture(params=[False, True], ids=["one-way", "duplex"])
def ends(request):
    reader, writer = FORK.Pipe(request.param)
    with reader, writer:
        yield reader, writer


def start_blocked(fork, call, *arguments):
    def run(child):
        child.send()
        call(*arguments)

    child = fork(run)
    child.receive()
    wait_until(lambda: is_asleep(child.pid))
    return child


def start_sender(fork, ends):
    sender = start_blocked(fork, ends[1].send_bytes, LARGE)
    assert ends[0].poll(PATIENCE)
    return sender


def assert_torn(call):
    with pytest.raises(lwshm.WorkerDiedError, match="middle of") as caught:
        call()
    assert isinstance(caught.value, OSError)


def test_it_is_a_connection_with_the_same_bytes(ends):
    reader, writer = ends
    assert isinstance(reader, multiprocessing.connection.Connection)
    for size in 0, 2000, 2001, 20_000:
        wire = struct.pack("!i", size) + bytes(size)
        writer.send_bytes(bytes(size))
        assert os.read(reader.fileno(), 1 << 16) == wire
        os.write(writer.fileno(), wire)
        assert reader.recv_bytes() == bytes(size)


@pytest.mark.parametrize("size", [1, 1 << 20])
def test_a_killed_senders_half_is_joined_to_no_other(fork, ends, size):
    reader, writer = ends
    start_sender(fork, ends).kill()
    second = fork(lambda _: writer.send_bytes(b"b" * size))
    assert_torn(reader.recv_bytes)
    assert reader.recv_bytes() == b"b" * size
    second.result()


def test_a_receiver_waits_for_a_stopped_sender_and_not_for_a_dead_one(fork, ends):
    for is_killed in False, True:
        sender = start_sender(fork, ends)
        sender.stop()
        receiving = in_thread(ends[0].recv_bytes)
        wait_until(lambda: not ends[0].poll())
        sender.kill() if is_killed else sender.resume()
        if is_killed:
            assert_torn(lambda: receiving.result(PATIENCE))  # noqa: B023
        else:
            assert receiving.result(PATIENCE) == LARGE
            sender.result()


def test_a_sender_killed_before_its_first_byte_costs_nothing(fork, ends):
    reader, writer = ends
    os.set_blocking(writer.fileno(), False)
    count = 0
    with contextlib.suppress(BlockingIOError):
        while True:
            writer.send(count)
            count += 1
    os.set_blocking(writer.fileno(), True)
    start_blocked(fork, writer.send_bytes, bytes(4092)).kill()
    sending = in_thread(writer.send, count)
    assert [reader.recv() for _ in range(count)] == list(range(count))
    assert reader.poll(PATIENCE) and reader.recv() == count
    sending.result(PATIENCE)


def test_a_receiver_killed_while_it_waits_costs_nothing(fork, ends):
    start_blocked(fork, ends[0].recv).kill()
    ends[1].send(1)
    assert ends[0].recv() == 1


@pytest.mark.parametrize("is_sender_killed", [False, True])
def test_a_killed_receivers_leavings_are_no_message(fork, ends, is_sender_killed):
    reader, writer = ends
    sender = start_sender(fork, ends)
    sender.stop()
    receiver = start_blocked(fork, reader.recv_bytes)
    wait_until(lambda: not reader.poll())
    receiver.kill()
    if is_sender_killed:
        sender.kill()
    else:
        sender.resume()
        assert_torn(reader.recv_bytes)
        sender.result()
    writer.send("next")
    assert reader.recv() == "next"


def test_an_interrupted_send_counts_as_a_death(fork, ends):
    def send_twice(child):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            ends[1].send_bytes(LARGE)
        child.send()
        ends[1].send("next")

    sender = fork(send_twice)
    assert ends[0].poll(PATIENCE)
    wait_until(lambda: is_asleep(sender.pid))
    sender.signal(signal.SIGINT)
    sender.receive()
    assert_torn(ends[0].recv_bytes)
    assert ends[0].recv() == "next"


def test_a_send_behind_a_tear_ends_when_the_receivers_have_gone(fork, ends):
    sender = start_sender(fork, ends)
    sender.kill()
    sending = in_thread(ends[1].send, 1)
    ends[0].close()
    assert isinstance(sending.exception(PATIENCE), ConnectionError)


def test_an_end_that_does_not_block_still_does_not(fork, ends):
    os.set_blocking(ends[0].fileno(), False)
    with pytest.raises(BlockingIOError):
        ends[0].recv()
    start_sender(fork, ends).kill()
    os.set_blocking(ends[1].fileno(), False)
    with pytest.raises(BlockingIOError):
        ends[1].send(1)


@pytest.mark.parametrize("method", METHODS)
def test_an_end_is_guarded_wherever_it_is_sent(ends, method):
    reader, writer = ends
    copy = pickle.loads(pickle.dumps(writer))
    resource_sharer.stop()  # or the bare forks of later tests would ask this process's
    sender = sync.get_context(method).Process(target=copy.send_bytes, args=(LARGE,))
    sender.start()
    assert reader.poll(PATIENCE)
    sender.kill()
    sender.join()
    assert_torn(reader.recv_bytes)


def test_with_no_room_for_its_marks_it_is_the_original_and_says_so():
    source = """
        from lwshm import sync
        reader, writer = sync.Pipe()
        writer.send(1)
        print(reader.recv(), type(reader).__module__)
    """
    limit = resource.RLIMIT_FSIZE, (4096, 4096)
    outcome = run_python(source, preexec_fn=lambda: resource.setrlimit(*limit))
    assert outcome.stdout == "1 multiprocessing.connection\n"
    assert "a kill can splice" in outcome.stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become other users")
def test_it_works_in_a_child_forked_after_root_was_dropped(fork, ends):
    def drop_and_fork(child):
        os.setuid(65534)
        start_sender(fork, ends).end()
        child.send()
        fork(lambda _: ends[1].send_bytes(LARGE)).result()

    parent = fork(drop_and_fork)
    parent.receive()
    assert_torn(ends[0].recv_bytes)
    assert ends[0].recv_bytes() == LARGE
    parent.result()


def test_a_send_that_would_block_at_its_first_byte_tears_nothing():
    reader, writer = FORK.Pipe(False)
    os.set_blocking(writer.fileno(), False)
    with pytest.raises(BlockingIOError):
        while True:
            writer.send_bytes(bytes(4092))
    reader.recv_bytes()
    writer.send_bytes(b"room")


def test_a_tear_that_ends_with_the_pipe_is_told_alike(fork, ends):
    start_sender(fork, ends).kill()
    ends[1].close()
    with pytest.raises(lwshm.WorkerDiedError, match="end of file during message"):
        ends[0].recv_bytes()
    with pytest.raises(EOFError):
        ends[0].recv_bytes()


def test_its_class_takes_the_originals_arguments(ends):
    with type(ends[1])(os.dup(ends[1].fileno()), readable=False) as writer:
        writer.send(1)
    assert ends[0].recv() == 1
