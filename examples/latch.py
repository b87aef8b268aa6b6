"""A count-down latch in one 4-byte word, built on the public toolkit alone.

The high half of the word is the count. The low half is the id of the newest waiter, whose `next`
is the one before it, and so on back to 0.

lwshm repairs its own locks, but knows nothing of this word. A primitive must see to these itself:

- A process can die between changing the word and signalling. So the word is the truth and a signal
  only a hint: a waiter sleeps in slices, and reads the word after each.
- A waiter that dies or times out stays in the list, and its id can go to someone else, which cuts
  the list or bends it into a loop. So the walk stops at an id that it has seen, the slices rescue
  those that it missed, and every user of events in the segment must put up with a stray signal.
- Nothing records who has yet to count down. If one of them dies the latch never opens, so wait with
  a timeout.
"""

import math
import multiprocessing
import tempfile
import time

import lwshm

SLICE = 0.1  # seconds: the longest that a lost signal can delay a waiter
NOBODY = 0


def pack(count, newest):
    return count << 16 | newest


def unpack(value):
    return value >> 16, value & 0xFFFF


class Latch:
    def __init__(self, domain, word):
        self.domain = domain
        self.word = word

    def arm(self, count):
        """Call once, before anyone else uses the latch."""
        self.word.store(pack(count, NOBODY))

    def is_open(self):
        return self.word.load() == 0

    def count_down(self):
        while value := self.word.load():
            count, newest = unpack(value)
            if count > 1:
                if self.word.cas(value, pack(count - 1, newest)):
                    return
            elif self.word.cas(value, 0):  # opens the latch and takes the list, in one step
                self._wake(newest)

    def wait(self, timeout=math.inf):
        """Whether the latch opened in time."""
        deadline = time.monotonic() + timeout
        waiter = self.domain.alloc_waiter()
        try:
            self._push(waiter)
            while not self.is_open() and (left := deadline - time.monotonic()) > 0:
                waiter.event.wait(min(left, SLICE))
            return self.is_open()
        finally:
            self.domain.free_waiter(waiter)

    def _push(self, waiter):
        while value := self.word.load():
            count, waiter.next = unpack(value)
            if self.word.cas(value, pack(count, waiter.id)):
                return

    def _wake(self, waiter_id):
        seen = {NOBODY}
        while waiter_id not in seen:
            seen.add(waiter_id)
            waiter = self.domain.id2waiter(waiter_id)
            waiter_id = waiter.next  # first: once signalled, it may free its slot
            waiter.event.signal()


def work(latch, region, index):
    region.buf[4 + index] = 1
    latch.count_down()
    assert latch.wait(timeout=60)
    assert all(region.buf[4:]), "the latch opened before everyone was ready"


def main():
    count = 4
    with lwshm.Segment() as segment, tempfile.NamedTemporaryFile() as file:
        region = segment.map_file(file.name, size=4 + count)  # the word, then a flag per worker
        latch = Latch(segment.domain, region.word(0, 4))
        latch.arm(count)
        assert not latch.wait(timeout=0.01)
        workers = [
            multiprocessing.Process(target=work, args=(latch, region, index))
            for index in range(count)
        ]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        assert latch.is_open()
        assert [worker.exitcode for worker in workers] == [0] * count
    print(f"{count} processes met at the latch")


if __name__ == "__main__":
    main()
