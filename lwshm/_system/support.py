"""Whether lwshm can work on this system, and what stands in for its classes where it cannot."""

import sys

from ..errors import LwshmError
from .build import compiled

NEEDS = "lwshm needs 64-bit Linux with glibc 2.30 or later"


def _has_what_it_needs() -> bool:
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return False
    import ctypes  # only now: the compiled build starts sooner without it

    return hasattr(ctypes.CDLL(None), "sem_clockwait")


is_supported = compiled or _has_what_it_needs()


def refusal() -> LwshmError:
    return LwshmError(f"{NEEDS}; run it on such a host. Only lwshm.sync has a substitute here")


def stand_in(name: str) -> type:
    """So that a program can import it, and name it in annotations."""

    def refuse(*arguments: object, **options: object) -> None:
        raise refusal()

    return type(name, (), {"__module__": "lwshm", "__init__": refuse})


def check_gil() -> None:
    if not getattr(sys, "_is_gil_enabled", lambda: True)():
        raise LwshmError(
            "this build of lwshm needs the GIL: only the compiled one, on Python 3.14 or later, "
            "does without it. Install that, or run Python with PYTHON_GIL=1 or -X gil=1"
        )
