"""Finding the user's frame on the stack, past however many of lwshm's own this build has."""

import sys
import warnings
from types import FrameType

# As in `inspect`, which is slow to import.
CO_GENERATOR, CO_COROUTINE, CO_ASYNC_GENERATOR = 0x20, 0x80, 0x200

_ROOT = __name__.partition(".")[0]
_PUBLIC = _ROOT, f"{_ROOT}.keyed", f"{_ROOT}.records", f"{_ROOT}.sync"
_PRIVATE = f"{_ROOT}._", f"{_ROOT}.sync._"


def caller_frame() -> tuple[FrameType | None, int]:
    """The user's frame, and how far up it is."""
    frame: FrameType | None = sys._getframe()
    level = 0
    while frame is not None and is_library(frame.f_globals.get("__package__")):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn_caller(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=caller_frame()[1])


def is_library(package: object) -> bool:
    return package in _PUBLIC or (isinstance(package, str) and package.startswith(_PRIVATE))
