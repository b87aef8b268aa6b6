"""What a program pays before its first lock, and what a forked child pays."""

import subprocess
import sys
import time

from peers import BASELINE
from results import compare, interleave

ROUNDS, FORKS = 31, 100
FIRST_LOCK = {
    BASELINE: "import multiprocessing; lock = multiprocessing.Lock()",
    "lwshm": "import lwshm; lock = lwshm.Segment().mutex('m')",
    "lwshm.sync": "from lwshm import sync; lock = sync.Lock()",
}
FORKING = f"""
import os, time
start = time.perf_counter_ns()
for _ in range({FORKS}):
    if not (child := os.fork()):
        with lock:
            pass
        os._exit(0)
    os.waitpid(child, 0)
print((time.perf_counter_ns() - start) / {FORKS})
"""


def run(segment, directory):
    def python(source):
        command = [sys.executable, "-c", source]
        return subprocess.run(command, cwd=directory, check=True, capture_output=True).stdout

    def start(source):
        began = time.perf_counter_ns()
        python(f"{source}\nwith lock: pass")
        return time.perf_counter_ns() - began

    starts = {name: lambda source=source: start(source) for name, source in FIRST_LOCK.items()}
    forks = {
        name: lambda source=source: float(python(source + FORKING))
        for name, source in FIRST_LOCK.items()
    }
    ours = FIRST_LOCK.keys() - {BASELINE}
    yield from compare(
        "start, import, one lock", interleave(starts, ROUNDS), dict.fromkeys(ours, 1)
    )
    yield from compare("fork, one lock, exit", interleave(forks, 9), {"lwshm": 0.7})
