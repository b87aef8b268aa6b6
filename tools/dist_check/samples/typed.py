"""A user's program, which must pass `mypy --strict` against the installed wheel, and run."""

import asyncio
import mmap
import tempfile
from multiprocessing.queues import Queue
from pathlib import Path

import lwshm
import lwshm.sync


def repair(lock: lwshm.Lock) -> None:
    row: int | None = lock.index
    print("repair", row, lock.owner_died)


def named_locks(segment: lwshm.Segment) -> None:
    orders: lwshm.Lock = segment.mutex("orders", on_owner_death=repair, patience=0, spin=1e-6)
    with orders:
        pids: list[int] = [party.pid for party in orders.holders()]
        assert pids
    if orders.acquire(timeout=0.5):
        orders.release()
    try:
        with segment.mutex("small", size=2, recursive=True, handoff=False).hold(timeout=1):
            pass
    except (lwshm.LockTimeoutError, lwshm.DeadlockError) as error:
        problem: lwshm.LwshmError = error
        print(problem)

    request: lwshm.Request = orders.request()
    if not (request.poll() or request.wait(1)):
        request.cancel()
    orders.release()

    index: lwshm.RWLock = segment.rwlock("index", read_bias=True)
    with index.reader:
        if index.upgrade(timeout=1):
            index.downgrade()

    permits: lwshm.Semaphore = segment.semaphore("permits", 3)
    with permits:
        free: int = permits.value
        assert free == 2


def policies(segment: lwshm.Segment) -> None:
    segment.domain.get_waiter().app_data = 7
    with segment.mutex("urgent", policy="priority"):
        pass
    with segment.monitor("chosen", policy=lambda waiters: max(waiters, key=lambda w: w.app_data)):
        pass


def regions(segment: lwshm.Segment, path: Path) -> None:
    with segment.map_file(path, size=64 * 100) as table:
        rows: lwshm.MutexArray = table.mutexes(stride=64, on_owner_death=repair)
        with rows.hold(17, 42, timeout=2):
            table.buf[17 * 64 + 8] = 1
        with rows.for_key("alice"), rows[len(rows) - 1]:
            assert sum(row.locked() for row in rows) == 2

    region: lwshm.Region = segment.region(mmap.mmap(-1, 4096))
    pages: lwshm.RWLockArray = region.rwlocks(8, offset=64, stride=4)
    with pages.hold(1, 2, write=False), pages[3].writer:
        word = region.word(0, 8)
        assert word.cas(word.load(), 1)


def signals(segment: lwshm.Segment) -> None:
    stock: memoryview = segment.buffer("stock", 8)
    filled: lwshm.Condition = segment.condition("filled", segment.mutex("shelf"))
    with filled:
        stock[0] = 5
        filled.notify_all()
        count: int = filled.wait_for(lambda: stock[0], timeout=1)
        assert count == 5

    ready: lwshm.Event = segment.event("ready")
    start: lwshm.Barrier = segment.barrier("start", 1, action=ready.set, timeout=5)
    place: int = start.wait()
    assert place == 0 and ready.wait(1) and not start.broken


async def tasks(segment: lwshm.Segment) -> bool:
    async with segment.mutex("orders"), segment.rwlock("index").reader.hold(timeout=1):
        pass
    async with segment.semaphore("permits"), segment.mutexes("shards", 4).hold(0, 3):
        pass
    monitor: lwshm.Monitor = segment.monitor("news")
    async with monitor:
        notified: bool = await monitor.wait_async(0.01)
    place: int = await segment.barrier("start", 1).wait_async()
    return await segment.event("ready").wait_async(1) and not notified and place == 0


def holders(segment: lwshm.Segment) -> dict[str, list[tuple[int, str, float | None]]]:
    snapshot = segment.snapshot()
    assert not [step.waits_for for cycle in snapshot.deadlocks for step in cycle]
    return {
        lock.name: [(party.pid, party.command, party.seconds) for party in lock.holders]
        for lock in snapshot.locks
    }


def square(number: int) -> int:
    return number * number


def produce(lock: lwshm.sync.Lock, done: lwshm.sync.Event, results: "Queue[int]") -> None:
    with lock:
        results.put(square(3))
    done.set()


def workers() -> None:
    with lwshm.sync.Condition(lwshm.sync.RLock()) as held, lwshm.sync.BoundedSemaphore(2):
        assert held and lwshm.sync.Barrier(1).wait(timeout=1) == 0

    context = lwshm.sync.get_context("spawn")
    results: Queue[int] = context.Queue()
    done = context.Event()
    process = context.Process(target=produce, args=(context.Lock(), done, results))
    process.start()
    assert results.get(timeout=60) == 9 and done.wait(60)
    process.join()

    with context.Condition(context.RLock()), context.Semaphore(2):
        total = context.Value("i", 0)
    with context.Pool(2) as pool, total.get_lock():
        squares: list[int] = pool.map(square, range(4))
        total.value = sum(squares)


def main() -> None:
    fast: bool = lwshm.compiled
    assert fast
    with lwshm.Segment(max_waiters=64) as segment, tempfile.TemporaryDirectory() as directory:
        named_locks(segment)
        policies(segment)
        regions(segment, Path(directory, "table"))
        signals(segment)
        assert asyncio.run(tasks(segment))
        assert holders(segment)["orders"] == []
    workers()


if __name__ == "__main__":
    main()
