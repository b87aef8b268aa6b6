"""At most two workers use a device at once, and one that is killed on it gives its place back."""

import multiprocessing
import os
import signal

import lwshm

PLACES, WORKERS = 2, 6


def work(segment, number):
    on_device = segment.buffer("on device", WORKERS)
    with segment.semaphore("device", PLACES):  # `with` lends a permit; `acquire` would spend it
        on_device[number] = 1
        with segment.mutex("head count"):  # so that nobody leaves while being counted
            assert sum(on_device) <= PLACES
        os.sched_yield()
        with segment.mutex("head count"):
            on_device[number] = 0
        if number < PLACES:  # enough deaths to use up a plain semaphore
            os.kill(os.getpid(), signal.SIGKILL)


def main():
    with lwshm.Segment() as segment:
        workers = [
            multiprocessing.Process(target=work, args=(segment, number))
            for number in range(WORKERS)
        ]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        assert segment.semaphore("device").value == PLACES
    endings = [worker.exitcode for worker in workers]
    assert endings == [-signal.SIGKILL] * PLACES + [0] * (WORKERS - PLACES)
    print(f"{PLACES} of {WORKERS} workers were killed on the device, and no place was lost")


if __name__ == "__main__":
    main()
