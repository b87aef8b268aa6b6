"""Messages of every size, and the arrays that travel beside their pickles."""

import pickle
from multiprocessing import reduction

import numpy
import pytest

from lwshm import sync

from helpers.processes import PATIENCE

FORK = sync.get_context("fork")
MB = 1 << 20


@pytest.mark.parametrize("packets", [2, 3, 4])
def test_a_ring_wraps_where_its_reservation_ends(fork, packets):
    """The sizes are all those at which so many packets end on a page, just short of the ring."""

    def run(_):
        for pages in range(48, 65):
            for overhead in range(24, 48, 8):
                messages = FORK.SimpleQueue()
                body = bytes(pages * 4096 // packets - overhead)
                messages._writer.send_bytes(body)
                for _ in range(3 * packets):
                    messages._writer.send_bytes(body)
                    assert messages._reader.recv_bytes() == body

    fork(run).result()


@pytest.mark.parametrize("size", [MB, 40 * MB])
def test_an_array_that_starts_a_backlog_arrives_as_it_was_put(size):
    messages, array = FORK.Queue(), numpy.ones(size, "u1")
    messages.put("small"), messages.put(array)
    assert messages._feeder.outbox.backlog
    array[:] = 2
    assert messages.get(timeout=PATIENCE) == "small"
    found = messages.get(timeout=PATIENCE)
    assert (found == 1).all() and found.flags.writeable


def arrays():
    plain = numpy.arange(40_000.0).reshape(200, 200)
    frozen = plain.copy()
    frozen.flags.writeable = False
    return {
        "plain": plain,
        "read-only": frozen,
        "fortran": plain.T,
        "strided": plain[::2, ::3],
        "reversed": plain[::-1],
        "permuted": numpy.zeros((224, 224, 3)).transpose(2, 0, 1),
        "broadcast": numpy.broadcast_arrays(plain[0], plain)[0],
        "broadcast-contiguous": numpy.broadcast_arrays(plain, plain[None])[0],
        "one-row": plain.reshape(1, -1),
        "one-column": plain.reshape(1, -1).T,
        "unaligned": numpy.zeros(80_001, "u1")[1:].view("f8"),
        "small": plain[0, :5].copy(),
        "objects": plain.astype(object),
        "swapped": plain.astype(plain.dtype.newbyteorder()),
        "dates": plain.astype("datetime64[s]"),
        "records": numpy.zeros(5000, "i4,f8"),
    }


@pytest.mark.parametrize("kind", arrays())
def test_an_array_arrives_as_through_the_original(kind):
    array, messages = arrays()[kind], FORK.SimpleQueue()
    expected = pickle.loads(reduction.ForkingPickler.dumps(array))
    messages.put([array, array])
    found, again = messages.get()
    assert found is again
    assert (found == expected).all()
    assert (found.dtype, found.strides) == (expected.dtype, expected.strides)
    for flag in ("writeable", "aligned", "c_contiguous", "f_contiguous"):
        assert getattr(found.flags, flag) == getattr(expected.flags, flag)
