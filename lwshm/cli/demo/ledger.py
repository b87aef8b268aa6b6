"""The demo's accounts: records in a mapped file, between which transactions move money."""

from collections.abc import Callable
from pathlib import Path

from ...segment import Segment

ACCOUNTS = 8  # few, so that the workers often want the same one
OPENING_BALANCE = 10_000

_RECORD_SIZE = 16  # a balance, and a count of the account's payments


class Ledger:
    def __init__(self, segment: Segment, path: Path) -> None:
        """Creates the file. Workers inherit the ledger through fork."""
        data = segment.map_file(path, size=ACCOUNTS * _RECORD_SIZE).buf
        self.balances, self._payments = data.cast("q")[0::2], data.cast("q")[1::2]
        for account in range(ACCOUNTS):
            self.balances[account] = OPENING_BALANCE
        self.accounts = segment.records(data, size=_RECORD_SIZE)

    def transfer(
        self, payer: int, payee: int, amount: int, midway: Callable[[], object] = lambda: None
    ) -> None:
        """Balances may go below zero. `midway` runs between the debit and the credit."""
        with self.accounts.transaction(payer, payee):
            self.balances[payer] -= amount
            self._payments[payer] += 1
            midway()
            self.balances[payee] += amount

    def total(self, timeout: float) -> int:
        with self.accounts.read(range(ACCOUNTS), timeout=timeout):
            return sum(self.balances)

    def transfers(self) -> int:
        return sum(self._payments)
