"""Started on a release. Its worker finds today's code, as after an upgrade in place."""

import os
import resource
import sys

import lwshm.sync

SIZES = [1, 100_000, 1, 2_000_000, 34_000_000, 1, 100_000, 100_000, 100_000]


def answer(body):
    return lwshm.__file__, body


def echo(there, back):
    for _ in SIZES:
        back.put(answer(there.get()))


def through_queues(context, kind):
    there, back = getattr(context, kind)(), getattr(context, kind)()
    worker = context.Process(target=echo, args=(there, back), daemon=True)
    worker.start()
    for body in map(os.urandom, SIZES):
        there.put(body)
        path, echoed = back.get()
        assert echoed == body
    worker.join()
    back.put("last")  # from the seat and the ring that the worker has left
    assert (back.get(), worker.exitcode) == ("last", 0)
    return path


def through_a_pool(context):
    bodies = list(map(os.urandom, SIZES))
    resource.setrlimit(resource.RLIMIT_FSIZE, (150_000_000,) * 2)
    with context.Pool(1) as pool:
        assert [len(pool.apply(bytes, (34_000_000,))) for _ in range(5)] == [34_000_000] * 5
        paths, echoed = zip(*pool.map(answer, bodies, 1), strict=True)
        queue = context.Queue()
        pool.apply(queue.put, ("hello",))
        assert (list(echoed), queue.get()) == (bodies, "hello")
    return paths[0]


if __name__ == "__main__":
    kind, os.environ["LWSHM_PURE"] = sys.argv[1:]
    context = lwshm.sync.get_context("spawn")
    sys.path.remove(os.environ.pop("PYTHONPATH"))
    found = through_a_pool(context) if kind == "Pool" else through_queues(context, kind)
    print(lwshm.__file__, found, sep="\n")
