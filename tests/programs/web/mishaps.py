"""What the tests' applications add to the examples that they serve."""

import ctypes
import signal

_libc = ctypes.CDLL(None)


def give_way():
    """To other threads and processes, but not to greenlets. A call through ctypes drops the GIL."""
    _libc.sched_yield()


class Dawdling:
    """A buffer or a `Value` that gives way before each write, so that a bad lock loses counts."""

    def __init__(self, real):
        self.real = real

    def __getitem__(self, index):
        return self.real[index]

    def __setitem__(self, index, number):
        give_way()
        self.real[index] = number

    @property
    def value(self):
        return self.real.value

    @value.setter
    def value(self, number):
        give_way()
        self.real.value = number


def await_kill():
    """Stopped, the worker accepts no request that would be lost with it."""
    signal.raise_signal(signal.SIGSTOP)


def reply(start_response, answer):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [str(answer).encode()]
