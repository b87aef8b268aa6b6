"""What the classes of `lwshm.sync` have in common: a cell, by which they pickle."""

from typing import Any

from ..cells import Cell, new_cell


class Unnamed:
    def _create(self, first_word: int, *settings: Any) -> None:
        self._restore(new_cell(first_word), settings)

    def _restore(self, cell: Cell, settings: tuple[Any, ...]) -> None:
        self._cell, self._settings = cell, settings
        self._open(*settings)

    def _open(self, *settings: Any) -> None:
        """Make the native lock, in this process or in another."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        # A subclass's own attributes travel too.
        attributes = {name: value for name, value in vars(self).items() if name not in _OURS}
        return _reopen, (type(self), self._cell, self._settings), attributes or None


_OURS = ("_cell", "_settings", "_native")


def _reopen(kind: type[Unnamed], cell: Cell, settings: tuple[Any, ...]) -> Unnamed:
    unnamed = kind.__new__(kind)
    unnamed._restore(cell, settings)
    return unnamed
