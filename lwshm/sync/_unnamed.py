"""What the classes of `lwshm.sync` have in common: a cell, by which they pickle."""

from multiprocessing import util
from typing import Any

from .. import shmfile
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
        return _blank, (type(self),), self.__getstate__()

    def __getstate__(self) -> tuple[Any, ...]:
        """A tuple, which subclasses of the originals extend. Their attributes travel anyway."""
        attributes = {name: value for name, value in vars(self).items() if name not in _OURS}
        return self._cell, self._settings, attributes

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        cell, settings, attributes = state
        vars(self).update(attributes)
        self._restore(cell, settings)


_OURS = {"_cell", "_settings", "_native", "_behind"}
_OURS |= {"_address", "_liveness", "_opened_in", "_handle"}  # a ProcessLock's


def _blank(kind: type[Unnamed]) -> Unnamed:
    return kind.__new__(kind)


# Leaving `with Pool()` kills the workers, and they may have made locks in segments of their own.
# This runs at exit, once they have been joined.
util.Finalize(None, shmfile.sweep, exitpriority=-1001)
