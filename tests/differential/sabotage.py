"""A faulty module, to show that the comparison can fail."""

import os
from multiprocessing import context, queues


class Queue(queues.Queue):
    """It garbles the second item that it gives out, and leaks a descriptor."""

    def get(self, *arguments):
        producer, number, item = super().get(*arguments)
        if number == 1:
            os.open(os.devnull, os.O_RDONLY)
            item = item[::-1]
        return producer, number, item


class Context(context.ForkContext):
    def Queue(self):
        return Queue(ctx=self)
