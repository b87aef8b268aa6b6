"""Producers and a consumer share a ring of numbers, guarded by one monitor."""

import multiprocessing

import lwshm

CAPACITY = 4
PUT, TAKEN = 0, 1


class Ring:
    """Each change ends in a single store, so a death never leaves anything to repair."""

    def __init__(self, segment):
        # The dead may have changed the ring without saying so.
        self.monitor = segment.monitor("ring", on_owner_death=lwshm.Monitor.notify_all)
        self.counts = segment.buffer("counts", 2 * 8).cast("q")
        self.items = segment.buffer("items", CAPACITY * 8).cast("q")

    def __len__(self):
        return self.counts[PUT] - self.counts[TAKEN]

    def put(self, item):
        with self.monitor:
            self.monitor.wait_for(lambda: len(self) < CAPACITY)
            self.items[self.counts[PUT] % CAPACITY] = item
            self.counts[PUT] += 1
            self.monitor.notify_all()  # producers and consumers wait on the same condition

    def take(self):
        with self.monitor:
            self.monitor.wait_for(lambda: len(self) > 0)
            item = self.items[self.counts[TAKEN] % CAPACITY]
            self.counts[TAKEN] += 1
            self.monitor.notify_all()
            return item


def produce(segment, numbers):
    ring = Ring(segment)
    for number in numbers:
        ring.put(number)


def main():
    total, shares = 300, 3
    with lwshm.Segment() as segment:
        producers = [
            multiprocessing.Process(target=produce, args=(segment, range(first, total, shares)))
            for first in range(shares)
        ]
        for producer in producers:
            producer.start()
        ring = Ring(segment)
        received = [ring.take() for _ in range(total)]
        for producer in producers:
            producer.join()
    assert sorted(received) == list(range(total))
    print(f"{total} numbers went through a ring of {CAPACITY}, each exactly once")


if __name__ == "__main__":
    main()
