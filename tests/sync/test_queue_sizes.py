"""Messages of every size, and the arrays that travel beside their pickles."""

import pytest

from lwshm import sync

FORK = sync.get_context("fork")


@pytest.mark.parametrize("records", [2, 3, 4])
def test_a_ring_wraps_where_its_reservation_ends(fork, records):
    """The sizes are all those at which so many records end on a page, just short of the ring."""

    def run(_):
        for pages in range(48, 65):
            for overhead in range(24, 48, 8):
                messages = FORK.SimpleQueue()
                body = bytes(pages * 4096 // records - overhead)
                messages._writer.send_bytes(body)
                for _ in range(3 * records):
                    messages._writer.send_bytes(body)
                    assert messages._reader.recv_bytes() == body

    fork(run).result()
