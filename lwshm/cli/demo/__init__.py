"""`lwshm demo`: a worker is killed in mid-transfer, and no money is lost."""

import contextlib
import functools
import random
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import click

from ...segment import Segment
from .. import output, party_table
from ..wording import BUILD
from . import crew, pools
from .crew import Worker
from .ledger import ACCOUNTS, OPENING_BALANCE, Ledger

WORKERS = 4
ROUND_SECONDS = 0.7  # a time, not a count, since the two builds differ so much in speed
_EXPECTED_TOTAL = ACCOUNTS * OPENING_BALANCE
_VICTIM = 0
_PAYER, _PAYEE, _AMOUNT = 2, 5, 250  # the transfer that is cut short


@click.command()
@click.option("--pool", is_flag=True, help="Kill a pool's worker, on multiprocessing and on lwshm.")
def demo(pool: bool) -> None:
    """Kill a worker in mid-transfer, and watch its transaction undone.

    Several processes move money between the accounts of a temporary file. The exit status is 0
    only if the total is right at the end.

    \b
    Examples:
      lwshm demo
      LWSHM_PURE=1 lwshm demo    the same on the portable build
      lwshm demo --pool          one program, which hangs without lwshm.sync
    """
    if pool:
        pools.compare()
        return
    with crew.signals_deferred(), contextlib.ExitStack() as cleanup:
        directory = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="lwshm-"))
        segment = cleanup.enter_context(Segment())
        cleanup.callback(segment.unlink)  # a deferred SIGTERM runs no exit handlers
        ledger = Ledger(segment, Path(directory, "accounts"))
        workers = []
        for number in range(WORKERS):
            workers.append(Worker(functools.partial(_work, ledger, number)))
            cleanup.callback(workers[-1].kill)

        output.write(f"lwshm demo, on the {BUILD} build", "bold")
        _start_trading(ledger, workers)
        _kill_in_mid_transfer(segment, ledger, workers.pop(_VICTIM))
        _finish_trading(ledger, workers)


def _start_trading(ledger: Ledger, workers: list[Worker]) -> None:
    output.heading(
        f"1. {WORKERS} processes move money between {ACCOUNTS} accounts in a mapped file."
    )
    output.write("Each record has its own 4-byte lock: `with accounts.transaction(payer, payee):`")
    for worker in workers:
        worker.receive()
    total = ledger.total(crew.TIME_LIMIT)
    output.write(f"After {ledger.transfers():,} transfers they pause. The total is {total:,}.")


def _kill_in_mid_transfer(segment: Segment, ledger: Ledger, victim: Worker) -> None:
    output.heading("2. One is killed in mid-transfer.")
    victim.proceed()
    victim.receive()
    output.write(f"Worker {victim.pid} has taken {_AMOUNT} from account {_PAYER}.")
    victim.kill()
    output.write(f"It gets SIGKILL before it can credit account {_PAYEE}.")
    output.write(f"The total is now {sum(ledger.balances):,}, and `lwshm show` has this:")
    output.write()
    snapshot = segment.snapshot()
    output.write(party_table.table_of(snapshot.locks, snapshot))


def _finish_trading(ledger: Ledger, survivors: list[Worker]) -> None:
    output.heading("3. The next to want one of its records undoes the transfer.")
    torn = ledger.balances[_PAYER]
    with ledger.accounts.read(_PAYER, timeout=crew.TIME_LIMIT):
        output.write(f"Account {_PAYER} had {torn:,}. A read finds {ledger.balances[_PAYER]:,}.")
    before = ledger.transfers()
    for worker in survivors:
        worker.proceed()
    for worker in survivors:
        worker.receive()
    total = ledger.total(crew.TIME_LIMIT)
    output.write(f"The others finish {ledger.transfers() - before:,} more transfers.")
    if total != _EXPECTED_TOTAL:
        raise click.ClickException(f"the total is {total:,}, and should be {_EXPECTED_TOTAL:,}")
    output.write()
    output.write(f"The total is {total:,}, as at the start. No money was lost.", "bold green")


def _work(ledger: Ledger, number: int, pipe: Connection) -> None:
    def pause() -> None:
        pipe.send(None)
        pipe.recv()

    _trade(ledger)
    pause()
    if number == _VICTIM:
        ledger.transfer(_PAYER, _PAYEE, _AMOUNT, midway=pause)
    else:
        _trade(ledger)
        pipe.send(None)


def _trade(ledger: Ledger) -> None:
    deadline = time.monotonic() + ROUND_SECONDS
    while time.monotonic() < deadline:
        payer, payee = random.sample(range(ACCOUNTS), 2)
        ledger.transfer(payer, payee, random.randint(1, 5))
