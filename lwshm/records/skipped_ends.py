"""Ending a block whose `__exit__` never ran. Only the portable build needs this.

There, a signal handler can raise before the first line of `__exit__`. The transaction would stay
open, and all the thread's later ones would be nested in it. But the `with` statement then drops the
`__exit__` that it looked up, and that is noticed.
"""

import functools
import weakref
from collections.abc import Callable
from typing import Any


class WatchedExit:
    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function

    def __get__(self, block: Any, kind: object = None) -> Callable[..., None]:
        if block is None:
            return self._function
        end = functools.partial(self._function, block)  # no frame keeps this alive
        if block._holder is None:  # as before the entry of a `with`
            block._watch = weakref.ref(end, functools.partial(_on_drop, weakref.ref(block)))
        return end


def _on_drop(reference: Callable[[], Any], watch: object) -> None:
    block = reference()
    if block is not None and block._watch is watch and block._holder is not None:
        block._end(True)


def watch(kind: Any) -> None:
    kind.__exit__, kind.__aexit__ = WatchedExit(kind.__exit__), WatchedExit(kind.__aexit__)
