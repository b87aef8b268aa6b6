"""Which buffers can be records, and how two views of one file share their locks."""

import mmap
import multiprocessing
import os
import pickle
import sys

import numpy
import pytest

import lwshm

from helpers.processes import run_python
from helpers.records import ACCOUNT, PATH, changed, is_free, kill_within, new_accounts


def mapped(shape, dtype="u1", offset=0, path="rows"):
    mode = "r+" if os.path.exists(path) else "w+"
    return numpy.memmap(path, dtype, mode, offset=offset, shape=shape)


@pytest.mark.parametrize(
    ("cut", "size", "count", "second"),
    [
        (lambda raw: raw, 10, 9, range(10, 20)),
        (lambda raw: raw[3:], 1, 93, range(4, 5)),
        (lambda raw: raw.view("f4"), None, 24, range(4, 8)),
        (lambda raw: raw.view("f4"), 32, 3, range(32, 64)),
        (lambda raw: raw.view("u2").reshape(4, 3, 4), None, 4, range(24, 48)),
        (lambda raw: raw.reshape(96, 1), None, 96, range(1, 2)),
        (lambda raw: raw.view("u2,u4"), 6, 16, range(6, 12)),
        (lambda raw: raw.view("u2,u4")["f1"], None, 16, range(8, 12)),
        (lambda raw: raw.view("u8")[1::3], None, 4, range(32, 40)),
        (lambda raw: raw.view("M8[s],i4"), None, 8, range(12, 24)),
        (lambda raw: raw[:16].view("i8,i8").reshape(()), None, 1, range(16)),
        (lambda raw: raw.reshape(1, 96), None, 1, range(96)),
    ],
)
def test_the_records_of_a_buffer(segment, cut, size, count, second):
    raw = mapped(96)
    made = segment.records(cut(raw), size=size)
    for rows in (made, pickle.loads(pickle.dumps(made))):
        assert len(rows) == count
        raw[:] = 0
        with pytest.raises(InterruptedError), rows.transaction(min(1, count - 1)):
            raw[:] = 1
            raise InterruptedError
        assert numpy.flatnonzero(raw == 0).tolist() == list(second)


@pytest.mark.parametrize(
    ("make", "size", "error", "message"),
    [
        (lambda: mapped(96), None, TypeError, "pass size="),
        (lambda: mapped(96), 0, ValueError, "size must be"),
        (lambda: mapped(96), 97, ValueError, "size must be"),
        (lambda: mapped(96), 8.0, TypeError, "size must be"),
        (lambda: mapped((12, 8)), 4, ValueError, "first axis"),
        (lambda: mapped(12, ACCOUNT), 8, ValueError, "first axis"),
        (lambda: mapped((12, 8)).T, None, ValueError, "contiguous"),
        (lambda: numpy.zeros((12, 8)), None, ValueError, "private"),
        (lambda: "rows", None, TypeError, "buffer"),
    ],
)
def test_bad_buffers_are_refused_and_get_no_log(segment, make, size, error, message):
    with pytest.raises(error, match=message):
        segment.records(make(), size=size)
    assert "rows-lwshm" not in os.listdir()


@pytest.mark.parametrize(
    ("indices", "error"),
    [
        ((100,), IndexError),
        ((1, -101), IndexError),
        (([1, 2**70],), IndexError),
        ((1.0,), TypeError),
    ],
)
def test_bad_indices_are_refused_at_once(accounts, indices, error):
    with accounts.transaction(1) as transaction:
        for call in (accounts.transaction, accounts.read, transaction.add):
            with pytest.raises(error):
                call(*indices)


def test_a_growing_file_keeps_each_records_lock(segment, fork):
    views = [segment.records(mapped((count, 8))) for count in (10, 1024, 1025, 3000, 50_000)]
    for held in views:
        for index in (0, len(held) - 1):
            with held.transaction(index):
                for other in (view for view in views if index < len(view)):
                    assert not is_free(fork, other, index)
                assert is_free(fork, views[-1], index - 1, (index + 1) % 50_000)


def test_one_batch_can_span_every_step_of_growth(segment, fork):
    views = [segment.records(mapped((count, 8))) for count in range(1000, 14_000, 1000)]
    data, some = mapped((13_000, 8)), range(5, 13_000, 97)
    data[:] = 1
    kill_within(fork, lambda: views[-1], data, some)
    with views[-1].read(some):
        assert data.all()
        assert not any(is_free(fork, views[-1], index) for index in some[::13])


def test_growing_a_record_at_a_time_does_not_fatten_the_log(segment):
    first = segment.records(mapped((1, 8)))
    for count in range(2, 200):
        segment.records(mapped((count * 100, 8)))
    assert os.path.getsize("rows-lwshm") < 1.3 * 4 * 20_000
    assert len(first) == 1


def test_views_that_begin_at_different_records_agree(segment, fork):
    data = new_accounts(5000)
    late, whole, early = (segment.records(part) for part in (data[3000:], data, data[:10]))
    with late.transaction(7), early.transaction(7):
        assert not is_free(fork, whole, 3007)
        assert not is_free(fork, whole, 7)
        assert is_free(fork, whole, 0, 3000, 3006, 3008)
    kill_within(fork, lambda: late, data[3000:], [7])
    with whole.read(3007):
        assert changed(data) == {}


@pytest.mark.parametrize(
    "other", [lambda raw: raw.reshape(-1, 16), lambda raw: raw[4:-4].reshape(-1, 8)]
)
def test_views_that_disagree_are_refused_while_the_other_matters(segment, fork, other):
    raw = mapped(800)
    raw[:] = 1
    rows = segment.records(raw, size=8)
    with pytest.raises(ValueError, match="in use as records of 8 bytes"):
        segment.records(other(raw))
    rows.close()
    kill_within(fork, lambda: segment.records(raw, size=8), raw.view("u8"), [3])
    with pytest.raises(ValueError, match="unfinished transaction"):
        segment.records(other(raw))
    segment.records(raw, size=8).close()
    segment.records(other(raw))
    assert raw.all()


def test_one_file_can_have_tables_side_by_side(segment, fork):
    raw = mapped(800)
    low, high = segment.records(raw[:400], size=8), segment.records(raw[400:], size=20)
    with low.transaction(range(50)):
        assert is_free(fork, high, range(20))


def add_one(accounts, index):
    data = numpy.frombuffer(accounts.buf, ACCOUNT)
    with accounts.transaction(index):
        data["balance"][index] += 1


def test_it_pickles_by_reference(accounts, data):
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.starmap(add_one, [(accounts, 3)] * 20, chunksize=1)
    assert changed(data) == {3: 120}
    pickled = pickle.dumps(accounts)
    os.rename(new_accounts(path="new").filename, PATH)
    with pytest.raises(FileNotFoundError, match="replaced"):
        pickle.loads(pickled)


def test_it_keeps_its_memory_until_it_is_closed(segment):
    memory = mmap.mmap(-1, 64)
    rows = segment.records(memory, size=8)
    with rows.transaction(0) as transaction, pytest.raises(TypeError, match="no name"):
        pickle.dumps(rows)
    with pytest.raises(BufferError):
        memory.close()
    rows.close()
    memory.close()
    with pytest.raises(ValueError, match="is closed"):
        transaction.__enter__()


def test_numpy_is_not_needed():
    program = """
    import mmap, sys, lwshm
    sys.modules["numpy"] = None
    with lwshm.Segment().records(mmap.mmap(-1, 800), size=8).transaction(range(20)):
        print("in")
    """
    assert run_python(program).stdout == "in\n"


@pytest.mark.skipif(not lwshm.compiled, reason="the portable build's finalizer is Python code")
def test_dropping_it_runs_no_python_code_in_which_a_ctrl_c_would_be_lost(segment, data, accounts):
    other, calls = segment.records(data), []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code))
    try:
        del other
    finally:
        sys.setprofile(None)
    assert not calls
