"""Jobs queue for a printer, and the most urgent goes first."""

import multiprocessing
import time

import lwshm

URGENCIES = [2, 9, 1, 5]


def print_job(segment, printer, urgency):
    segment.domain.get_waiter().app_data = urgency  # this thread's priority, for every lock
    with printer:
        log = segment.buffer("log", len(URGENCIES))
        log[bytes(log).index(0)] = urgency


def main():
    with lwshm.Segment() as segment:
        # The policy is the releaser's, so every process should use the same one.
        printer = segment.mutex("printer", policy="priority")
        jobs = [
            multiprocessing.Process(target=print_job, args=(segment, printer, urgency))
            for urgency in URGENCIES
        ]
        with printer:  # busy until all have queued
            for job in jobs:
                job.start()
            while len(printer.waiters()) < len(jobs):
                time.sleep(0.01)
        for job in jobs:
            job.join()
        served = list(segment.buffer("log", len(URGENCIES)))
    assert served == sorted(URGENCIES, reverse=True)
    print(f"asked as {URGENCIES}, served as {served}")


if __name__ == "__main__":
    main()
