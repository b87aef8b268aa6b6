"""Programs that change their own process for good: `queue_hosts.py NAME METHOD`."""

import atexit
import sys

late_hooks = []
atexit.register(lambda: [hook() for hook in late_hooks])  # before the imports, and so after theirs

import multiprocessing  # noqa: E402
import os  # noqa: E402
import threading  # noqa: E402

import lwshm  # noqa: E402
from lwshm import sync  # noqa: E402


def pass_a_queue(context):
    messages = context.Queue()
    with context.Pool(1) as workers:
        workers.apply(type(messages).put, (messages, "hello"))
    print(messages.get())


def late_pool(method):
    context = sync.get_context(method)
    pass_a_queue(context)
    late_hooks.append(lambda: pass_a_queue(context))


class Witness:
    def __init__(self):
        self.segment = lwshm.Segment()
        self.path = f"/dev/shm/lwshm.{self.segment.name}"
        self.access, self.write = os.access, os.write

    def __del__(self):
        self.write(1, f"{self.path} {self.access(self.path, 0)}\n".encode())


def late_finalizer(method):
    os.witness = Witness()  # in a module that is emptied after lwshm's


def outlive_run():
    segment = lwshm.Segment()

    def reopen():
        threading.main_thread().join()
        print(f"/dev/shm/lwshm.{lwshm.Segment(segment.name, create=False).name}", True)

    threading.Thread(target=reopen).start()


def late_thread(method):
    worker = multiprocessing.get_context(method).Process(target=outlive_run)
    worker.start()
    worker.join()


def use_both(first, second):
    first.put("hello")
    first.close()
    print(second.get())


def two_copies(method):
    context = sync.get_context(method)
    messages = context.SimpleQueue()
    messages.put(messages)
    worker = context.Process(target=use_both, args=(messages, messages.get()))
    worker.start()
    worker.join()


def replaced_pickler(method, name):
    """As late as the original allows: after the context is made, but before its first queue."""
    from multiprocessing import reduction

    import cloudpickle
    import dill

    context = sync.get_context(method)
    if name == "dill":
        dill.Pickler.dumps, dill.Pickler.loads = dill.dumps, dill.loads
        reduction.ForkingPickler = dill.Pickler
    else:

        class Cloudy(reduction.ForkingPickler):
            dumps = staticmethod(cloudpickle.dumps)

        reduction.ForkingPickler = Cloudy
    for messages in context.Queue(), context.SimpleQueue():
        messages.put(1), messages.put(lambda: 2)
        assert (messages.get(), messages.get()()) == (1, 2)
    with context.Pool(1) as workers:
        assert workers.apply(lambda: lambda: 3)() == 3
        workers.apply(type(messages).put, (messages, "hello"))
    print(messages.get())


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
