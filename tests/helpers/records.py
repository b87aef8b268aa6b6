"""A table of accounts for the tests of records, and deaths inside a transaction."""

import os
import signal

import numpy
from numpy.lib.format import open_memmap

ACCOUNT = numpy.dtype([("balance", "i8"), ("name", "S13")])  # of an odd size, and so unaligned
OPENING = 100
PATH = "accounts.npy"
LOG = f"{PATH}-lwshm"


def new_accounts(count=100, path=PATH, balance=OPENING):
    data = open_memmap(path, "w+", ACCOUNT, (count,))
    data["balance"] = balance
    return data


def reopened(path=PATH):
    return open_memmap(path, "r+")


def changed(data):
    """The balances that are not the opening one, by index."""
    return {
        at: balance for at, balance in enumerate(data["balance"].tolist()) if balance != OPENING
    }


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def kill_within(fork, records_of, data, indices):
    """A child zeroes these records in a transaction on `records_of()`, and is killed there."""

    def doomed(_):
        with records_of().transaction(indices):
            data[list(indices)] = numpy.zeros((), data.dtype)
            die()

    child = fork(doomed)
    assert child.reap() == -signal.SIGKILL
    child.end()


def stay_within(child, block):
    """For `fork`: says when it is in the block, and leaves it when told to."""
    with block:
        child.send()
        child.receive()


def is_free(fork, records, *indices):
    """As another process finds them."""

    def attempt(_):
        try:
            with records.transaction(*indices, timeout=0):
                return True
        except TimeoutError:
            return False

    return fork(attempt).result()
