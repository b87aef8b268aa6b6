"""A writer is killed in the middle of an update, and the next holder rolls the record back."""

import multiprocessing
import os
import signal

import lwshm

CHECKING, SAVINGS = 0, 1


class Record:
    """Two balances with a fixed sum, and a copy of them from before the update under way."""

    def __init__(self, segment):
        self.balances = segment.buffer("balances", 2 * 8).cast("q")
        self.backup = segment.buffer("backup", 2 * 8).cast("q")
        self.updating = segment.buffer("updating", 1)
        self.lock = segment.mutex("record", on_owner_death=self.repair)

    def repair(self, lock):
        """Safe to repeat: if this is killed too, the next holder runs it again."""
        if self.updating[0]:
            self.balances[:] = self.backup
            self.updating[0] = 0

    def save(self, amount, crash=False):
        with self.lock:
            self.backup[:] = self.balances
            self.updating[0] = 1
            self.balances[CHECKING] -= amount
            if crash:
                os.kill(os.getpid(), signal.SIGKILL)
            self.balances[SAVINGS] += amount
            self.updating[0] = 0


def crash(segment):
    Record(segment).save(30, crash=True)


def main():
    with lwshm.Segment() as segment:
        record = Record(segment)
        record.balances[CHECKING] = 100
        writer = multiprocessing.Process(target=crash, args=(segment,))
        writer.start()
        writer.join()
        torn = list(record.balances)
        record.save(5)
        assert (torn, list(record.balances)) == ([70, 0], [95, 5])
        print(f"the dead writer left {torn}; the next repaired it and left {list(record.balances)}")


if __name__ == "__main__":
    main()
