"""Started on a release. Its worker finds today's code, as after an upgrade in place."""

import os
import sys

import lwshm.sync


def report(queue):
    queue.put(lwshm.__file__)


if __name__ == "__main__":
    kind, os.environ["LWSHM_PURE"] = sys.argv[1:]
    context = lwshm.sync.get_context("spawn")
    queue = getattr(context, kind)()
    sys.path.remove(os.environ.pop("PYTHONPATH"))
    worker = context.Process(target=report, args=(queue,))
    worker.start()
    worker.join()
    if worker.exitcode == 0:
        print(lwshm.__file__, queue.get(), sep="\n")
    sys.exit(worker.exitcode)
