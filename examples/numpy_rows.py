"""A lock in each row of a NumPy array: workers move money between accounts, and none is lost."""

import multiprocessing
import random
import tempfile
from pathlib import Path

import numpy

import lwshm

ACCOUNT = numpy.dtype([("lock", "u4"), ("balance", "i8")], align=True)
ACCOUNTS, OPENING_BALANCE = 10, 100


def transfer(segment, path, seed):
    accounts = numpy.memmap(path, ACCOUNT, "r+")
    rows, balances = segment.region(accounts["lock"]).mutexes(), accounts["balance"]
    chance = random.Random(seed)
    for _ in range(200):
        payer, payee = chance.sample(range(ACCOUNTS), 2)
        with rows.hold(payer, payee):  # in an order that cannot deadlock
            amount = chance.randint(0, balances[payer])
            balances[payer] -= amount
            balances[payee] += amount


def main():
    with lwshm.Segment() as segment, tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "accounts.bin")
        accounts = numpy.memmap(path, ACCOUNT, "w+", shape=ACCOUNTS)  # a zero word is a free lock
        accounts["balance"] = OPENING_BALANCE
        with multiprocessing.get_context("spawn").Pool(2) as pool:
            pool.starmap(transfer, [(segment, path, seed) for seed in range(4)])
        assert accounts["balance"].sum() == ACCOUNTS * OPENING_BALANCE
        assert accounts["balance"].min() >= 0
        print(f"after 800 transfers the balances are {accounts['balance'].tolist()}")


if __name__ == "__main__":
    main()
