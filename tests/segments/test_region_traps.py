"""Locks that would lie on data are refused, and one that its holder overwrites gives a warning."""

import mmap
import pickle

import numpy
import pytest


def array_of(dtype, shape=(20,)):
    dtype = numpy.dtype(dtype, align=True)
    return numpy.memmap("rows", dtype, "w+", shape=shape)


@pytest.mark.parametrize("method", ["mutexes", "rwlocks"])
@pytest.mark.parametrize(
    "dtype",
    [
        [("balance", "i8"), ("lock", "u4")],
        [("block", "u4"), ("rowLock", "u4")],
        [("id", "u4"), ("pair", "f4", 2), ("row_mutex", "V4")],
        [("price", "f8"), ("word", "u4")],
    ],
)
def test_the_whole_array_in_place_of_its_lock_field_is_refused(segment, dtype, method):
    rows = array_of(dtype)
    make = getattr(segment.region(rows), method)
    with pytest.raises(ValueError, match=rf"{dtype[0][0]!r}.*array\[{dtype[-1][0]!r}\]"):
        make()
    assert len(make(stride=rows.itemsize)) == 20
    assert len(make(offset=rows.dtype.fields[dtype[-1][0]][1])) == 20


@pytest.mark.parametrize(
    ("dtype", "shape", "value"), [("f4", (20, 8), 1.5), ("i8", 20, 100), ("i4,i4", 20, (7, 0))]
)
def test_so_is_one_whose_items_begin_with_data(segment, dtype, shape, value):
    rows = array_of(dtype, shape)
    assert len(segment.region(rows).mutexes()) == 20
    rows[:] = value
    with pytest.raises(ValueError, match="would overwrite"):
        segment.region(rows).mutexes()


@pytest.mark.parametrize(
    "dtype",
    [
        "u4",
        "V16",
        [("lock", "u4"), ("balance", "i8")],
        [("Mutex", "u8"), ("other_lock", "u4")],
        [("word", "u4"), ("clock", "u4"), ("blocks", "u4")],
        [("pad", "f4"), ("count", "u4")],
        {"names": ["lock"], "formats": ["u4"], "offsets": [4]},
    ],
)
def test_a_lock_at_the_start_of_each_item_works_even_while_all_are_held(segment, dtype):
    rows = array_of(dtype)
    locks = segment.region(rows).mutexes()
    with locks.hold(range(20)):
        assert segment.region(rows).mutexes()[3].locked()
        assert pickle.loads(pickle.dumps(locks))[3].locked()


@pytest.mark.parametrize("garbage", [b"\0\0\0\0", b"text"])
@pytest.mark.parametrize(
    "block",
    [
        lambda region: region.mutex(0),
        lambda region: region.mutex(0, size=2).hold(1),
        lambda region: region.rwlock(0).writer,
        lambda region: region.mutexes().hold(range(20)),
        lambda region: region.monitor(0).hold(detached=True),
    ],
)
def test_overwriting_a_held_lock_warns_at_its_release(segment, block, garbage):
    region = segment.region(mmap.mmap(-1, 80))
    with pytest.warns(RuntimeWarning, match="overwritten while it was") as caught, block(region):
        region.buf[:4] = garbage
    assert [each.filename for each in caught] == [__file__]


def test_a_reader_is_warned_too(segment):
    region = segment.region(mmap.mmap(-1, 80))
    reader = region.rwlock(0).reader
    reader.acquire()
    region.buf[:4] = bytes(4)
    with pytest.warns(RuntimeWarning, match="overwritten"):
        reader.release()
