"""Which build runs: the compiled modules if they are installed, unless LWSHM_PURE=1 is set."""

import functools
import importlib
import importlib.machinery
import os
import sys

from . import libc
from .errors import warn_caller

_DIRECTORY = os.path.dirname(__file__)
_PURE_MARKER = "pure_requested"  # written by an install under LWSHM_PURE=1
_pure_now = os.environ.get("LWSHM_PURE", "") not in ("", "0")

if os.name != "posix":  # the other modules cannot be imported there, and this says why
    libc.functions()

if _pure_now:  # every compiled module is installed beside its source
    sys.path_importer_cache[_DIRECTORY] = importlib.machinery.FileFinder(
        _DIRECTORY, (importlib.machinery.SourceFileLoader, importlib.machinery.SOURCE_SUFFIXES)
    )


def _load_machine() -> bool:
    try:
        return bool(importlib.import_module(".machine", __package__).NATIVE)
    except ImportError as error:
        if "interpreter" not in str(error):
            raise
        raise ImportError(
            "lwshm's compiled build can be loaded by only one interpreter in a process. Give the "
            "application a process of its own (in uWSGI, --single-interpreter), or set "
            "LWSHM_PURE=1 for the portable build",
            name=__package__,
        ) from error


compiled: bool = _load_machine()


@functools.cache
def warn_if_fallen_back() -> None:
    if not (compiled or _pure_now or os.path.exists(os.path.join(_DIRECTORY, _PURE_MARKER))):
        libc.functions()  # on a system that lwshm does not run on, a compiler would not help
        warn_caller(
            f"lwshm in {_DIRECTORY} is not compiled, so its locks are over 100 times slower. "
            "With a C compiler and Python's headers at hand, install it again with "
            "--force-reinstall --no-cache-dir, and run from outside its source tree; or set "
            "LWSHM_PURE=1 to accept this",
            RuntimeWarning,
        )
