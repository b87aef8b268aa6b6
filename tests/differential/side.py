"""Runs ./program.json on one module, and writes ./report.json: `side MODULE DESCRIPTORS`.

DESCRIPTORS is how many it may keep. It waits for any others to be closed.
"""

import gc
import json
import multiprocessing
import sys
from pathlib import Path

from . import limits, pools, queues, sabotage
from .program import QUEUES, Program
from .resources import count_descriptors, settled


def context_of(module, method):
    if module == "lwshm":
        from lwshm import sync

        return sync.get_context(method)
    return sabotage.Context() if module == "sabotaged" else multiprocessing.get_context(method)


def main(module, allowance):
    program = Program(**json.loads(Path("program.json").read_text()))
    context = context_of(module, program.method)
    if program.has("array"):
        # Before any limit, and before a worker could be forked with a thread's import half done.
        import numpy  # noqa: F401
    limits.impose(program)
    gc.disable()  # what only a collection would free has not come back
    before = count_descriptors()
    report = (queues if program.kind in QUEUES else pools).run(context, program)
    report["descriptors"] = settled(lambda: count_descriptors() - before, int(allowance))
    Path("report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
