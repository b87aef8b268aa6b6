"""Which build runs: the compiled one if it is installed, unless LWSHM_PURE=1 is set."""

import functools
import os
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType

from .frames import warn_caller

_DIRECTORY = os.path.dirname(os.path.dirname(__file__))
_PURE_MARKER = "pure_requested"  # written by an install under LWSHM_PURE=1
_pure_now = os.environ.get("LWSHM_PURE", "") not in ("", "0")


class _CompiledImporter:
    """Serves the modules that the build has joined into one extension, in place of their source."""

    def __init__(self, path: str, modules: dict[str, Callable[[], dict[str, object]]]) -> None:
        self.path = path
        self.modules = modules

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=self.path) if name in self.modules else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(self.modules[module.__name__]())


def _use_compiled() -> bool:
    try:
        import lwshm._compiled as extension
    except ModuleNotFoundError:
        return False
    except ImportError as error:
        if "interpreter" not in str(error):
            raise
        raise ImportError(
            "lwshm's compiled build can be loaded by only one interpreter in a process. Give the "
            "application a process of its own (in uWSGI, --single-interpreter), or set "
            "LWSHM_PURE=1 for the portable build",
            name="lwshm",
        ) from error
    sys.meta_path.insert(0, _CompiledImporter(extension.__file__, extension.MODULES))
    return True


compiled: bool = sys.platform == "linux" and not _pure_now and _use_compiled()


@functools.cache
def warn_if_fallen_back() -> None:
    if not (compiled or _pure_now or os.path.exists(os.path.join(_DIRECTORY, _PURE_MARKER))):
        warn_caller(
            f"lwshm in {_DIRECTORY} is not compiled, so its locks are about 100 times slower. "
            "With a C compiler and Python's headers at hand, install it again with "
            "--force-reinstall --no-cache-dir, and run from outside its source tree; or set "
            "LWSHM_PURE=1 to accept this",
            RuntimeWarning,
        )
