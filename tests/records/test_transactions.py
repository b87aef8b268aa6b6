"""Transactions and reads among the living: exclusion, exceptions, `add`, nesting and tasks."""

import asyncio
import contextlib
import itertools
import os
import pickle

import numpy
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lwshm

from helpers.processes import BRIEF, PATIENCE, finish, in_thread, tracing, wait_until
from helpers.records import OPENING, changed, is_free, stay_within

FEW_AND_MANY = pytest.mark.parametrize("indices", [[1, 2], range(1, 60)], ids=["few", "many"])


class UndoError(Exception):
    pass


def test_a_transaction_keeps_what_it_wrote(accounts, data, fork):
    with accounts.transaction(17, -1):
        data["balance"][17] -= 5
        data[99] = (105, b"whole")
        assert not is_free(fork, accounts, 99)
        assert is_free(fork, accounts, 16, 18, 98)
    assert changed(data) == {17: 95, 99: 105}
    assert is_free(fork, accounts, range(len(accounts)))


@FEW_AND_MANY
@pytest.mark.parametrize("error", [UndoError, KeyboardInterrupt, SystemExit])
def test_an_exception_undoes_its_records_and_no_other(accounts, data, fork, indices, error):
    before = data.copy()
    with pytest.raises(error), accounts.transaction(indices):
        data[:] = (7, b"x" * 13)
        raise error
    assert (data[indices] == before[indices]).all()
    assert numpy.delete(data, indices).tolist() == [(7, b"x" * 13)] * (100 - len(indices))
    assert is_free(fork, accounts, range(100))


@FEW_AND_MANY
def test_readers_share_and_keep_writers_out(accounts, fork, indices):
    reader = fork(stay_within, accounts.read(indices))
    reader.receive()
    with accounts.read(indices, timeout=0), accounts.read(indices):
        pass
    with pytest.raises(lwshm.LockTimeoutError, match=rf"accounts.npy\[2\].*{reader.pid}"):
        accounts.transaction(0, 2, timeout=BRIEF).__enter__()
    assert is_free(fork, accounts, 0)
    finish(reader)
    assert is_free(fork, accounts, indices)


def test_a_read_waits_for_a_transaction_and_never_sees_it_undone(accounts, data, segment, fork):
    def look(_):
        with accounts.read(3):
            return int(data["balance"][3])

    with pytest.raises(UndoError), accounts.transaction(3):
        data["balance"][3] = 0
        reader = fork(look)
        wait_until(lambda: any(lock.waiters for lock in segment.snapshot().locks))
        raise UndoError
    assert reader.result() == OPENING


def test_add_takes_records_one_by_one_through_ever_larger_journals(accounts, data):
    with pytest.raises(UndoError), accounts.transaction() as transaction:
        for index in [*range(99, -1, -1), 5, 5]:
            transaction.add(index)
            data["balance"][index] += 1
        assert data["balance"].sum() == 100 * OPENING + 102
        raise UndoError
    assert changed(data) == {}


def test_a_block_goes_on_after_an_add_has_timed_out(accounts, data, fork):
    holder = fork(stay_within, accounts.transaction(50))
    holder.receive()
    with pytest.raises(UndoError), accounts.transaction(1, timeout=BRIEF) as transaction:
        with pytest.raises(lwshm.LockTimeoutError):
            transaction.add(range(40, 60))
        assert is_free(fork, accounts, range(40, 50))
        transaction.add(45)
        data["balance"][[1, 45]] = 0
        raise UndoError
    assert changed(data) == {}
    finish(holder)


def test_a_cycle_undoes_one_transaction_which_can_be_retried(accounts, data, fork):
    def transfer(child, payer, payee):
        for tries in itertools.count():
            with contextlib.suppress(lwshm.DeadlockError), accounts.transaction(payer) as tx:
                data["balance"][payer] -= payer
                if not tries:
                    child.send()
                    child.receive()
                tx.add(payee)
                data["balance"][payee] += payer
                break
        return tries

    children = [fork(transfer, 1, 7), fork(transfer, 7, 1)]
    for child in children:
        child.receive()
    for child in children:
        child.send()
    assert sorted(child.result() for child in children) == [0, 1]
    assert changed(data) == {1: OPENING + 6, 7: OPENING - 6}


def test_a_block_can_be_entered_again_but_not_twice_at_once(accounts, data):
    block = accounts.transaction(1)
    for _ in range(2):
        with block:
            data["balance"][1] += 1
            with pytest.raises(lwshm.LwshmError, match="open already"), block:
                pass
    assert changed(data) == {1: OPENING + 2}
    with pytest.raises(lwshm.NotOwnerError):
        block.add(2)
    with pytest.raises(lwshm.NotOwnerError):
        block.__exit__(None, None, None)


# ---- Nesting

indices = st.lists(st.integers(0, 15), max_size=12)
blocks = st.recursive(
    st.tuples(st.sampled_from(["add", "read"]), indices),
    lambda inner: st.tuples(st.just("block"), indices, st.lists(inner, max_size=3), st.booleans()),
    max_leaves=8,
)


@settings(
    max_examples=150 if lwshm.compiled else 25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(blocks, max_size=4), st.booleans())
def test_nested_blocks_are_savepoints(accounts, data, steps, fails):
    balances, model = data["balance"], data["balance"].tolist()

    def write(named):
        for index in named:
            balances[index] += 1
            model[index] += 1

    def run(outer, kind, named, inner=(), fails=False):
        if kind == "read":
            with accounts.read(named):
                assert balances.tolist() == model
        elif kind == "add":
            outer.add(named)
            write(named)
        else:
            before = model[:]
            with contextlib.suppress(UndoError), accounts.transaction(named) as transaction:
                write(named)
                for step in inner:
                    run(transaction, *step)
                if fails:
                    model[:] = before
                    raise UndoError
        assert balances.tolist() == model

    run(None, "block", [], steps, fails)


def test_an_inner_block_keeps_its_locks_until_the_outermost_ends(accounts, segment, data, fork):
    with accounts.transaction(1):
        with pickle.loads(pickle.dumps(accounts)).transaction(2), segment.records(data).read(3):
            assert not is_free(fork, accounts, 3)
        assert not is_free(fork, accounts, 2)
        assert is_free(fork, accounts, 3)
    assert is_free(fork, accounts, 1, 2)


def test_two_tables_are_two_transactions(segment):
    one, other = (segment.buffer(name, 64) for name in "ab")
    with pytest.raises(UndoError), segment.records(one, size=8).transaction(0):
        with segment.records(other, size=8).transaction(0):
            one[0] = other[0] = 1
        raise UndoError
    assert (one[0], other[0]) == (0, 1)


@FEW_AND_MANY
def test_a_transaction_inside_a_read_of_its_record_is_refused(accounts, fork, indices):
    with accounts.read(indices):
        with pytest.raises(lwshm.DeadlockError, match="is reading"), accounts.transaction(0, 2):
            pass
        assert is_free(fork, accounts, 0)
        assert not is_free(fork, accounts, 2)


@FEW_AND_MANY
def test_reads_may_end_in_any_order(accounts, fork, indices):
    first, second = accounts.read(indices), accounts.read(2, 70)
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert is_free(fork, accounts, 1)
    assert not is_free(fork, accounts, 2)
    second.__exit__(None, None, None)
    assert is_free(fork, accounts, range(100))


def test_transactions_that_end_out_of_turn_are_undone_and_say_so(accounts, data, fork):
    def steps(index):
        with accounts.transaction(index):
            data["balance"][index] = 0
            yield

    generators = steps(1), steps(2)
    for generator in generators:
        next(generator)
    for generator in generators:
        with pytest.raises(lwshm.LwshmError, match="innermost first"):
            next(generator)
    assert changed(data) == {}
    assert is_free(fork, accounts, 1, 2)


@pytest.mark.skipif(not lwshm.compiled, reason="the portable build has no room to undo it")
def test_a_recursion_error_undoes_every_level(accounts, data, fork):
    def descend(depth):
        with accounts.transaction(depth % 100):
            data["balance"][depth % 100] += 1
            descend(depth + 1)

    with pytest.raises(RecursionError):
        descend(0)
    assert changed(data) == {}
    assert is_free(fork, accounts, range(100))


def test_closing_a_generator_that_has_swallowed_a_transaction_warns(accounts, data):
    def steps():
        with accounts.transaction(1):
            yield

    generator = steps()
    next(generator)
    with accounts.transaction(2):
        data["balance"][2] = 0
    with pytest.warns(RuntimeWarning, match="generator was closed"):
        generator.close()
    assert changed(data) == {}


def test_a_refused_batch_releases_its_own_locks_and_no_others(accounts, segment, fork):
    def queues():
        return sum(bool(lock.waiters) for lock in segment.snapshot().locks)

    def hold_until_two_wait(child):
        with accounts.transaction(15):
            child.send()
            wait_until(lambda: queues() == 1)
            waiter = in_thread(lambda: accounts.read(3).__enter__())
            wait_until(lambda: queues() == 2)
        waiter.result(PATIENCE)

    holder = fork(hold_until_two_wait)
    holder.receive()
    with accounts.read(20):
        with pytest.raises(lwshm.DeadlockError), accounts.transaction(range(30)):
            pass
        holder.result()
        assert not is_free(fork, accounts, 20)
    assert is_free(fork, accounts, range(30))


# ---- Threads, forks and interrupts


@pytest.mark.parametrize("way", ["read", "transaction"])
def test_a_block_that_ends_in_another_thread_is_undone_and_released(accounts, data, fork, way):
    block = getattr(accounts, way)(range(20))
    block.__enter__()
    data["balance"][1] = OPENING if way == "read" else 0
    with pytest.raises(lwshm.NotOwnerError):
        in_thread(block.__exit__, None, None, None).result(PATIENCE)
    assert changed(data) == {}
    assert is_free(fork, accounts, range(20))
    with accounts.transaction(2):
        data["balance"][2] = 0
    assert changed(data) == {2: 0}


def test_a_forked_child_leaves_its_parents_transaction_alone(accounts, data, fork):
    with contextlib.suppress(UndoError), accounts.transaction(1):
        data["balance"][1] = 0
        if not (pid := os.fork()):
            raise UndoError
        assert os.waitpid(pid, 0)[1] == 0
        assert not is_free(fork, accounts, 1)
    if not pid:
        os._exit(0)
    assert changed(data) == {1: 0}


def test_closing_is_refused_inside_a_block(accounts, segment):
    for block in (accounts.transaction(1), accounts.read(range(50))):
        for owner in (accounts, segment):
            with block, pytest.raises(RuntimeError, match="cannot close"):
                owner.close()
    block = accounts.transaction(1)
    accounts.close()
    for use in (block.__enter__, accounts.read(1).__enter__, lambda: accounts.buf):
        with pytest.raises(ValueError, match="is closed"):
            use()


@pytest.mark.skipif(lwshm.compiled, reason="no bytecode runs inside the compiled build")
def test_an_exception_at_any_call_leaves_it_whole_and_later_ones_alone(accounts, data, fork):
    def transfer():
        with accounts.transaction(1) as transaction:
            data["balance"][1] -= 5
            transaction.add(2)
            data["balance"][2] += 5

    def interrupt_at(steps):
        def trace(frame, event, argument):
            if not frame.f_globals["__name__"].startswith("lwshm.records"):
                return
            is_finalizer = frame.f_globals["__name__"].endswith("skipped_ends")
            if event == "call" and not is_finalizer and not next(steps):
                raise UndoError
            return

        return trace

    for step in itertools.count():
        try:
            with tracing(interrupt_at(itertools.count(step, -1))):
                transfer()
        except UndoError:
            assert data["balance"].sum() == 100 * OPENING, step
            assert is_free(fork, accounts, 1, 2), step
        else:
            break
    assert step > 50


# ---- Tasks


def test_tasks_wait_for_each_other_and_never_join(accounts, data):
    async def transfer(payer, payee, fails):
        with contextlib.suppress(UndoError):
            async with accounts.transaction(payer) as transaction:
                data["balance"][payer] -= 1
                await asyncio.sleep(0)
                await transaction.add_async(payee)
                with accounts.transaction(payee):  # as a plain helper would
                    data["balance"][payee] += 1
                if fails:
                    raise UndoError

    async def total():
        async with accounts.read(range(100)):
            return data["balance"].sum()

    async def main():
        transfers = [transfer(n % 3, 50, n % 2) for n in range(12)]
        return await asyncio.gather(*transfers[:6], total(), *transfers[6:])

    assert asyncio.run(main())[6] == 100 * OPENING
    assert changed(data) == {0: 98, 1: 98, 2: 98, 50: 106}


def test_a_plain_block_in_a_task_is_that_tasks_alone(accounts, data):
    async def write(index):
        with accounts.transaction(index):
            data["balance"][index] = 0
            await asyncio.sleep(0)
            if index == 1:
                raise UndoError

    async def main():
        await asyncio.gather(write(1), write(2), return_exceptions=True)

    asyncio.run(main())
    assert changed(data) == {2: 0}


@pytest.mark.parametrize("awaited", [50, 60])
def test_cancelling_undoes(accounts, data, fork, segment, awaited):
    holder = fork(stay_within, accounts.transaction(awaited))
    holder.receive()

    async def write():
        async with accounts.transaction(range(55)) as transaction:
            data["balance"][:50] = 0
            await transaction.add_async(60)

    async def main():
        task = asyncio.create_task(write())
        await asyncio.sleep(0)
        assert any(lock.waiters for lock in segment.snapshot().locks)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(main())
    assert changed(data) == {}
    assert is_free(fork, accounts, range(50))
    finish(holder)


def test_a_task_that_ends_inside_its_block_is_undone(accounts, data):
    async def begin(block):
        await block.__aenter__()
        data["balance"][1] = 0

    async def main():
        block = accounts.transaction(1)
        await asyncio.create_task(begin(block))
        async with accounts.read(1):
            assert changed(data) == {}
        with pytest.raises(lwshm.NotOwnerError):
            await block.__aexit__(None, None, None)

    asyncio.run(main())


@pytest.mark.skipif(lwshm.compiled, reason="no bytecode runs inside the compiled build")
def test_an_exception_before_the_end_of_an_async_block_takes_no_later_one_along(accounts, data):
    def trace(frame, event, argument):
        if frame.f_code.co_name == "__aexit__":
            raise UndoError

    async def main():
        with pytest.raises(UndoError), tracing(trace):
            async with accounts.transaction(1):
                data["balance"][1] = 0
        async with accounts.transaction(2):
            data["balance"][2] = 0

    asyncio.run(main())
    with accounts.read(1, 2):
        assert changed(data) == {2: 0}
