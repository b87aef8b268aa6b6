"""Queues too long to be read at each hand-off, whose front is found by hints."""

import random
import struct

import pytest

from lwshm._memory import layout

from helpers.processes import (
    await_queue,
    finish,
    hold,
    serve,
    shm_path,
    start_holder,
    start_waiter,
    wait_until,
)
from helpers.sleepers import is_woken, stop_asleep

LENGTH = 24  # half as long again as the longest that is read whole


def line_up(fork, lock, length=LENGTH):
    return [start_waiter(fork, lock) for _ in range(length)]


@pytest.mark.parametrize("size", [4, 2])
def test_order_outlasts_deaths_anywhere_in_it(segment, fork, size):
    lock = segment.mutex("m", size=size, patience=0)
    with lock:
        queue = line_up(fork, lock, LENGTH + 6)
    for victim in (1, 9, -1, 2):
        serve(queue.pop(0))
        assert queue[0].receive() is False
        queue.pop(victim).kill()
        finish(queue.pop(0))
    serve(*queue)


def test_order_outlasts_a_withdrawal_from_the_middle(segment, fork):
    lock = segment.mutex("m", patience=0)
    first = start_holder(fork, lock)
    queue = line_up(fork, lock, 3)
    request = lock.request()
    queue += line_up(fork, lock)
    request.cancel()
    await_queue(lock, *queue)
    finish(first)
    serve(*queue)


def test_each_release_wakes_the_next(segment, fork):
    lock = segment.mutex("m", patience=0)
    holder = start_holder(fork, lock)
    for waiter in line_up(fork, lock):
        stop_asleep(segment, waiter)
        finish(holder)
        assert is_woken(segment, waiter)
        waiter.resume()
        assert waiter.receive() is False
        holder = waiter


def test_a_holder_that_dies_in_mid_queue_is_noticed(segment, fork):
    lock = segment.mutex("m", patience=0, on_owner_death=lambda _: None)
    with lock:
        queue = line_up(fork, lock)
    serve(*queue[:3])
    assert queue[3].receive() is False
    queue[3].kill()
    assert queue[4].receive() is True
    finish(queue[4])
    serve(*queue[5:])


def test_a_run_of_readers_enters_together(segment, fork):
    lock = segment.rwlock("table", patience=0)
    with lock.writer:
        readers = line_up(fork, lock.reader)
        writer = start_waiter(fork, lock.writer)
    assert [reader.receive() for reader in readers] == [False] * LENGTH
    finish(*readers)
    serve(writer)


def test_an_upgrader_at_its_end_is_woken(segment, fork):
    def upgrade(child, reader):
        with reader:
            child.send()
            child.receive()
            return lock.upgrade()

    lock = segment.rwlock("table", patience=0)
    with lock.reader:
        upgrader = fork(upgrade, lock.reader)
        upgrader.receive()
        writers = line_up(fork, lock.writer)
        upgrader.send()
        wait_until(lambda: len(lock.writer.waiters()) == LENGTH + 1)
        stop_asleep(segment, upgrader)
    assert is_woken(segment, upgrader)
    upgrader.resume()
    assert upgrader.result() is True
    serve(*writers)


def test_a_policy_is_heeded(segment, fork):
    lock = segment.mutex("m", patience=0, policy="lifo")
    with lock:
        queue = line_up(fork, lock)
    serve(*reversed(queue))


@pytest.mark.parametrize("seed", range(3))
def test_garbage_in_the_hints_costs_no_order(segment, fork, seed):
    def scribble():
        with open(shm_path(segment.name), "r+b", buffering=0) as file:
            file.seek(layout.PACES)
            count = (layout.REGION_TABLE - layout.PACES) // 8
            values = (choose.getrandbits(48) << 16 | choose.randrange(40) for _ in range(count))
            file.write(struct.pack(f"{count}Q", *values))

    choose = random.Random(seed)
    lock = segment.mutex("m")
    holder = start_holder(fork, lock)
    scribble()
    for waiter in [start_waiter(fork, lock, hold) for _ in range(LENGTH)]:
        scribble()
        finish(holder)
        assert waiter.receive() is False
        holder = waiter
