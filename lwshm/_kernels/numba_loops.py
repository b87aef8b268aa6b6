"""Making Numba's parallel loops safe for locks.

Numba assumes that no iteration sees another's writes, which is just what a lock allows. It has no
setting for that, so two of its functions are wrapped. A loop with no array of lwshm's is unchanged.
"""

import warnings
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import cgutils, errors
from numba.parfors import parfor_lowering

from . import numba_table
from .calls import KernelError
from .numba_types import ArrayType

_hoist, _lower_loop = parfor_lowering.hoist, parfor_lowering._lower_parfor_parallel


def install() -> None:
    parfor_lowering.hoist, parfor_lowering._lower_parfor_parallel = _hoist_unless_locked, _lower


def _hoist_unless_locked(parameters: Any, body: Any, typemap: Any, *rest: Any) -> Any:
    """It would read `table[0]` once, before the first iteration has taken its lock."""
    if any(_has_array(typemap[name]) for name in parameters):
        return [], []
    return _hoist(parameters, body, typemap, *rest)


def _lower(lowerer: Any, loop: Any) -> Any:
    """The kernel raises right after a loop that has failed, where Numba would go on."""
    typemap, builder = lowerer.fndesc.typemap, lowerer.builder
    names = [name for name in sorted(loop.params) if _has_array(typemap[name])]
    if names:
        _warn_of_reductions(loop, typemap)
    result = _lower_loop(lowerer, loop)
    for name in names:
        for array in _arrays_in(builder, typemap[name], lowerer.loadvar(name)):
            with builder.if_then(numba_table.is_open(builder, array)):
                outcome = numba_table.call(builder, array, "notify", numba_table.END_OF_LOOP)
                with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, outcome)):
                    lowerer.return_exception(KernelError, (numba_table.UNEXPLAINED,))
    return result


def _warn_of_reductions(loop: Any, typemap: Any) -> None:
    for name in loop.redvars:
        if isinstance(typemap[name], types.Array):
            plain = name.partition(".")[0]
            message = (
                f"Numba makes a reduction of `{plain}`, which it writes after the loop and under "
                f"no lock. If other processes share that array, write `{plain}[:] += ...`"
            )
            warnings.warn(errors.NumbaWarning(message, loop.loc), stacklevel=1)


def _has_array(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_has_array, kind))
    if isinstance(kind, types.List) and _has_array(kind.dtype):
        raise errors.TypingError("a parallel loop cannot use a list of lwshm's arrays; use a tuple")
    if isinstance(kind, types.Optional):
        return _has_array(kind.type)
    return isinstance(kind, ArrayType)


def _arrays_in(builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    if isinstance(kind, ArrayType):
        yield value
    elif isinstance(kind, types.BaseTuple):
        for position, inner in enumerate(kind):
            yield from _arrays_in(builder, inner, builder.extract_value(value, position))
    elif isinstance(kind, types.Optional):  # its data is all zero while it is None
        yield from _arrays_in(builder, kind.type, builder.extract_value(value, 0))
