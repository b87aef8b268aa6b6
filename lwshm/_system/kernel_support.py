"""The ways to `_kernels`, which is imported only when compiled code first asks for it."""

from __future__ import annotations

import importlib

from ..errors import LwshmError
from . import build, forks, typing

_ROOT = __name__.partition(".")[0]
# By class. Numba drops any exception from its look-up, so as a rule that must run no Python code.
NUMBA_TYPES: dict[type, object] = {}


def c_api() -> object:
    return _module("table").CAPSULE


def numba_type_of(array: object) -> object:
    return NUMBA_TYPES.setdefault(type(array), _module("numba_methods").type_of(array))


def _module(name: str) -> typing.Any:
    if not build.compiled:
        raise LwshmError(
            "compiled code can take locks only in lwshm's compiled build, and this is the portable "
            "one. Install it with a C compiler, and without LWSHM_PURE; or set NUMBA_DISABLE_JIT=1"
        )
    with forks.no_fork():
        return importlib.import_module(f"{_ROOT}._kernels.{name}")
