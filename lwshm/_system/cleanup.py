"""Letting go of things in compiled code, where no signal handler's exception can cut in.

Each descriptor, mapping and kernel lock has an owner that ends it when the last reference goes.
That leaves two gaps: a traceback keeps references, and a Python finalizer loses any exception.
"""

import functools
import gc
import sys
import weakref
from collections.abc import Callable
from types import CellType, FrameType, FunctionType, MethodType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_OWN_PACKAGES = "lwshm", "contextlib"
_steps_by_owner: "dict[weakref.ref[Any], tuple[Callable[[], object], ...]]" = {}


def keeps_nothing_on_error(function: Function) -> Function:
    """If it raises, lwshm's frames in the traceback lose their variables, arguments included."""
    return functools.update_wrapper(FrameClearer(), function)  # type: ignore[return-value]


class FrameClearer:
    """Stands for a function. A closure would not do: compiled, it cannot be renamed or bound."""

    __wrapped__: Callable[..., object]
    __qualname__: str

    def __call__(self, /, *arguments: object, **options: object) -> object:
        earlier = sys.exc_info()[1]
        try:
            return self.__wrapped__(*arguments, **options)
        except BaseException as error:
            arguments, options = (), {}  # in the portable build, this has a frame too
            _clear_frames(error, earlier)
            raise

    def __get__(self, instance: object, kind: object = None) -> object:
        return self if instance is None else MethodType(self, instance)

    def __reduce__(self) -> str:
        return self.__qualname__

    # So that `inspect` and `mock.create_autospec` take it for the function.

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return FunctionType

    def __getattr__(self, name: str) -> object:
        return getattr(self.__wrapped__, name)


def _clear_frames(error: BaseException | None, earlier: BaseException | None) -> None:
    """Of the error and of those that it cut short, back to the one that the caller is handling."""
    frames = []
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        entry = error.__traceback__
        while entry is not None:
            frames.append(entry.tb_frame)
            entry = entry.tb_next
        error = None if error.__context__ is earlier else error.__context__
    for frame in reversed(frames):  # the innermost first, as if each had returned
        if frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
            _clear(frame)


def _clear(frame: FrameType) -> None:
    # A comprehension's frame keeps its function, and that the cells of the frame around it.
    owned = [] if frame.f_code.co_freevars else gc.get_referents(frame)
    try:
        frame.clear()
    except RuntimeError:  # it is still running
        return
    for each in owned:
        if type(each) is CellType:
            each.cell_contents = None


def when_dropped(owner: object, *steps: Callable[[], object]) -> None:
    """A `weakref.finalize` with no Python code. Once for each owner; it does nothing at exit."""
    # What it needs is bound now, since at exit the module's globals may be gone.
    callback = functools.partial(_take_steps, _steps_by_owner, sys.is_finalizing)
    _steps_by_owner[weakref.ref(owner, callback)] = steps


def _take_steps(table: dict[Any, Any], is_finalizing: Callable[[], bool], owner: object) -> None:
    if not is_finalizing():
        for step in table.pop(owner):
            step()
