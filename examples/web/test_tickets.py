import pytest
import pytest_asyncio
from tickets import SOLD, books, lock, sell


@pytest_asyncio.fixture
async def sold_before():
    async with lock.hold(timeout=20, detached=True):
        yield books[SOLD]


@pytest.mark.asyncio
async def test_tickets_are_numbered_in_order(sold_before):
    assert [sell(), sell()] == [sold_before + 1, sold_before + 2]
