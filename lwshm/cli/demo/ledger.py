"""The demo's accounts: transfers in a mapped file, repairable after a kill at any instruction.

A transfer first saves each account's balance in that account's record, marked with a ticket that
names the worker and its transfer. It then moves the money, and commits with a single store to the
worker's counter. So one record and one counter tell whether to undo, and the two accounts of a
broken transfer can be repaired at different times by different processes.

A dead worker's number is never given to another, whose commits would cover the broken transfer.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...primitives import Lock
from ...segment import Segment

ACCOUNTS = 8  # few, so that the workers often want the same one
WORKERS = 4
OPENING_BALANCE = 10_000

# The file is 8-byte cells, each written by one store: the records, then the workers' counters.
_CELL_SIZE = 8
_MUTEX, _BALANCE, _UNDO_BALANCE, _UNDO_TICKET = range(4)
_RECORD_CELLS = 4
_NO_TICKET = 0  # reads as transfer 0, which counts as committed


@dataclass(frozen=True)
class Repair:
    pid: int
    account: int
    found: int
    restored: int


class Ledger:
    def __init__(self, segment: Segment, path: Path) -> None:
        """Creates the file. Workers inherit the ledger through fork."""
        counters_at = ACCOUNTS * _RECORD_CELLS
        region = segment.map_file(path, size=(counters_at + WORKERS) * _CELL_SIZE)
        cells = region.buf.cast("q")
        self._balances = cells[_BALANCE:counters_at:_RECORD_CELLS]
        self._undo_balances = cells[_UNDO_BALANCE:counters_at:_RECORD_CELLS]
        self._undo_tickets = cells[_UNDO_TICKET:counters_at:_RECORD_CELLS]
        self._committed = cells[counters_at:]
        self.rows = region.mutexes(
            ACCOUNTS,
            offset=_MUTEX * _CELL_SIZE,
            stride=_RECORD_CELLS * _CELL_SIZE,
            on_owner_death=self.repair,
        )
        self.repairs: list[Repair] = []  # made by this process
        for account in range(ACCOUNTS):
            self._balances[account] = OPENING_BALANCE

    def transfer(
        self,
        worker: int,
        payer: int,
        payee: int,
        amount: int,
        midway: Callable[[], object] = lambda: None,
    ) -> None:
        """Balances may go below zero. `midway` runs between the debit and the credit."""
        with self.rows.hold(payer, payee):
            number = self._committed[worker] + 1
            for account in (payer, payee):
                self._undo_balances[account] = self._balances[account]
                # Second: until now, survivors see a committed ticket and ignore the saved balance.
                self._undo_tickets[account] = number * WORKERS + worker
            self._balances[payer] -= amount
            midway()
            self._balances[payee] += amount
            self._committed[worker] = number  # before this both accounts are undone; after, neither

    def repair(self, lock: Lock) -> None:
        """Runs with this one lock held, and again in the next holder if it is itself killed."""
        account = lock.index
        assert account is not None
        found = self._balances[account]
        number, worker = divmod(self._undo_tickets[account], WORKERS)
        if number > self._committed[worker]:
            self._balances[account] = self._undo_balances[account]
            self._undo_tickets[account] = _NO_TICKET  # before the next transfer saves a balance
        self.repairs.append(Repair(os.getpid(), account, found, self._balances[account]))

    def total(self, timeout: float) -> int:
        with self.rows.hold(*range(ACCOUNTS), timeout=timeout):
            return self.total_unlocked()

    def total_unlocked(self) -> int:
        """What the file holds as it stands, unrepaired."""
        return sum(self._balances)

    def transfers(self) -> int:
        return sum(self._committed)
