"""Workers move money in a NumPy file while some are killed halfway, and none is lost."""

import multiprocessing
import os
import random
import signal
import tempfile
from pathlib import Path

import numpy

import lwshm

ACCOUNT = numpy.dtype([("balance", "i8"), ("payments", "i8")])
ACCOUNTS, OPENING_BALANCE, PAYMENTS = 10, 100, 200


def pay(segment, path, is_doomed):
    data = numpy.lib.format.open_memmap(path, "r+")
    accounts = segment.records(data)
    for _ in range(PAYMENTS):
        payer, payee = random.sample(range(ACCOUNTS), 2)
        with accounts.transaction(payer, payee):
            data["balance"][payer] -= 5
            data["payments"][payer] += 1
            if is_doomed:
                os.kill(os.getpid(), signal.SIGKILL)
            data["balance"][payee] += 5


def main():
    with lwshm.Segment() as segment, tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "accounts.npy")
        data = numpy.lib.format.open_memmap(path, "w+", ACCOUNT, (ACCOUNTS,))
        data["balance"] = OPENING_BALANCE
        workers = [
            multiprocessing.Process(target=pay, args=(segment, path, is_doomed))
            for is_doomed in (True, False, True, False)
        ]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        with segment.records(data).read(range(ACCOUNTS)):
            assert data["balance"].sum() == ACCOUNTS * OPENING_BALANCE
            assert data["payments"].sum() == 2 * PAYMENTS
            print(f"two workers were killed, and the balances are {data['balance'].tolist()}")


if __name__ == "__main__":
    main()
