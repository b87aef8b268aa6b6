"""Which build runs: the compiled modules if they are installed, unless LWSHM_PURE=1 is set."""

import functools
import importlib
import importlib.machinery
import os
import sys

from .errors import warn_caller

_DIRECTORY = os.path.dirname(__file__)
_PURE_MARKER = "pure_requested"  # written by an install under LWSHM_PURE=1
_pure_now = os.environ.get("LWSHM_PURE", "") not in ("", "0")

if _pure_now:  # every compiled module is installed beside its source
    sys.path_importer_cache[_DIRECTORY] = importlib.machinery.FileFinder(
        _DIRECTORY, (importlib.machinery.SourceFileLoader, importlib.machinery.SOURCE_SUFFIXES)
    )

compiled: bool = importlib.import_module(".machine", __package__).NATIVE


@functools.cache
def warn_if_fallen_back() -> None:
    if not (compiled or _pure_now or os.path.exists(os.path.join(_DIRECTORY, _PURE_MARKER))):
        warn_caller(
            f"lwshm in {_DIRECTORY} is not compiled, so its locks are over 100 times slower. "
            "Install it with a C compiler at hand and run from outside its source tree, or set "
            "LWSHM_PURE=1 to accept this",
            RuntimeWarning,
        )
