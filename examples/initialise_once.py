"""One worker fills a table while the others wait. If it is killed, the next starts again.

The others wait for the mutex. An event would leave them waiting for ever on a dead initialiser.
"""

import multiprocessing
import os
import signal

import lwshm

SIZE, WORKERS = 1000, 4
READY, ATTEMPTS = 0, 1


def table_of_squares(segment):
    state, table = segment.buffer("state", 2), segment.buffer("table", 8 * SIZE).cast("q")
    # There is nothing to repair: until READY is set, nobody believes the table.
    with segment.mutex("setup", on_owner_death=lambda lock: None):
        if not state[READY]:
            state[ATTEMPTS] += 1
            for number in range(SIZE):
                table[number] = number**2
                if state[ATTEMPTS] == 1 and number == SIZE // 2:
                    os.kill(os.getpid(), signal.SIGKILL)
            state[READY] = 1
    return table


def work(segment):
    assert list(table_of_squares(segment)) == [number**2 for number in range(SIZE)]


def main():
    with lwshm.Segment() as segment:
        workers = [multiprocessing.Process(target=work, args=(segment,)) for _ in range(WORKERS)]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        assert segment.buffer("state", 2)[ATTEMPTS] == 2
    assert sorted(worker.exitcode for worker in workers) == [-signal.SIGKILL] + [0] * (WORKERS - 1)
    print("the first initialiser was killed, the second finished, and all saw the whole table")


if __name__ == "__main__":
    main()
