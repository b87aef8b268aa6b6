"""What the classes of `lwshm.sync` have in common: a cell, by which they pickle."""

from __future__ import annotations

import atexit
import contextlib
import copyreg
import sys

from .._memory import shmfile
from .._system import typing
from .._system.pickling import pickled_as
from . import _cells
from ._cells import Cell, new_cell


class Unnamed:
    def _create(self, first_word: int, *settings: typing.Any) -> None:
        self._restore(new_cell(first_word), settings)

    def _restore(self, cell: Cell, settings: tuple[typing.Any, ...]) -> None:
        self._cell, self._settings = cell, settings
        self._open(*settings)

    def _open(self, *settings: typing.Any) -> None:
        """Make the native lock, in this process or in another."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[typing.Any, ...]:
        return _blank, (type(self),), self.__getstate__()

    def __getstate__(self) -> tuple[typing.Any, ...]:
        """A tuple, which subclasses of the originals extend. Their attributes travel anyway."""
        attributes = {name: value for name, value in vars(self).items() if name not in _OURS}
        return self._cell, self._settings, attributes

    def __setstate__(self, state: tuple[typing.Any, ...]) -> None:
        cell, settings, attributes = state
        vars(self).update(attributes)
        self._restore(cell, settings)


_OURS = {"_cell", "_settings", "_native", "_behind", "_most_free"}
_OURS |= {"_address", "_liveness", "_opened_in", "_holds", "_handle", "_forgone"}  # a Lock's
_OURS |= {"_has_notice", "_handling", "_offset", "_slots", "_trace_switch"}


@pickled_as("cells.reopen")
def _reopen_cell(*arguments: typing.Any) -> Cell:
    return _cells.reopen(*arguments)


copyreg.pickle(Cell, lambda cell: (_reopen_cell, cell.share()))


def _blank(kind: type[Unnamed]) -> Unnamed:
    return kind.__new__(kind)


@atexit.register
def _sweep_after_workers() -> None:
    """Leaving `with Pool()` kills the workers, which may have made segments of their own."""
    util = sys.modules.get("multiprocessing.util")
    if util is not None and util.is_exiting():
        _sweep()
    elif util is not None:  # it has yet to join them
        util.Finalize(None, _sweep, exitpriority=-1001)


def _sweep() -> None:
    with contextlib.suppress(FileNotFoundError):  # LWSHM_DIR may have gone before the program
        shmfile.sweep()
