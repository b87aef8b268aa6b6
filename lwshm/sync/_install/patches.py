"""The names that `install` replaces, and how it follows a program into its children."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from multiprocessing import connection, context, managers, process, spawn
from types import FunctionType, MethodType, ModuleType
from typing import Any

from .. import _connection
from .._context import Context, adapt_to_host
from .._locks import Lock, RLock
from .._manager import manager, server
from .._tether import start_tethered
from . import notifier, original_pools, terminating

_LOCKS = "Lock", "RLock", "Semaphore", "BoundedSemaphore", "Event", "Barrier"
_METHODS = "Queue", "JoinableQueue", "SimpleQueue", "Pool", "Pipe", "Manager", "Value", "Array"

_installing = threading.RLock()
_replaced: dict[FunctionType, FunctionType] = {}  # the original functions, and lwshm's for each
_is_tethering = False


def install(die_with_parent: bool) -> None:
    global _is_tethering
    with _installing:
        while _steps:  # so that a later call finishes what an interrupt has cut
            _steps[0]()
            del _steps[0]
        if die_with_parent and not _is_tethering:
            _is_tethering = True
            start = process.BaseProcess.start
            _replace(process.BaseProcess, "start", lambda self: start_tethered(self, start))
        _rebind_imported_names()


def _patch_pipes() -> None:
    _replace(connection, "Pipe", _connection.new_pipe)


def _replace(owner: object, name: str, function: Any) -> None:
    _replaced[getattr(owner, name)] = function
    setattr(owner, name, function)


def _rebind_imported_names() -> None:
    """Those of `multiprocessing` itself, and of each module that has imported one by now."""
    for module in sys.modules.copy().values():
        if not issubclass(type(module), ModuleType):
            continue
        names = object.__getattribute__(module, "__dict__")  # which wakes no lazy module
        if str(names.get("__name__")).partition(".")[0] == __name__.partition(".")[0]:
            continue
        for name, value in names.copy().items():
            if type(value) is FunctionType and value in _replaced:
                names[name] = _replaced[value]
            elif type(value) is MethodType and type(value.__func__) is FunctionType:
                with contextlib.suppress(KeyError):
                    names[name] = MethodType(_replaced[value.__func__], value.__self__)


# ---- Contexts


def _patch_contexts() -> None:
    base = context.BaseContext
    for name in _LOCKS:
        _replace(base, name, _maker_of(getattr(Context, name), getattr(base, name)))
    for name in _METHODS:
        _replace(base, name, vars(Context)[name])
    _replace(base, "Condition", _condition_maker(base.Condition))


def _maker_of(kind: type, original: Any) -> Any:
    @functools.wraps(original)
    def make(self: object, /, *arguments: object, **options: object) -> object:
        return kind(*arguments, **options)

    return make


def _condition_maker(original: Any) -> Any:
    @functools.wraps(original)
    def make(self: object, lock: Any = None) -> object:
        is_ours = lock is None or isinstance(lock, (Lock, RLock))
        return Context.Condition(lock) if is_ours else original(self, lock)

    return make


# ---- Managers that the program makes itself


def _patch_managers() -> None:
    _replace(managers.Server, "serve_client", server.serve_client)
    usual: Any = managers.SyncManager
    ours = manager.SyncManager._registry  # type: ignore[attr-defined]
    entries = {kind: (usual._registry[kind], ours[kind]) for kind in manager.KINDS}
    start = usual.start

    @functools.wraps(start)
    def start_with_our_kinds(self: Any, /, *arguments: object, **options: object) -> None:
        # One with an address is for other programs, which may have no lwshm for its proxies.
        if self._address is None and self._serializer == "pickle":
            self._registry = registry = dict(self._registry)
            registry.update({k: new for k, (old, new) in entries.items() if registry.get(k) is old})
        start(self, *arguments, **options)

    usual.start = start_with_our_kinds
    for kind in entries:
        setattr(usual, kind, _creator_of(kind, getattr(usual, kind), ours[kind]))


def _creator_of(kind: str, original: Any, entry: object) -> Any:
    @functools.wraps(original)
    def create(self: Any, /, *arguments: object, **options: object) -> object:
        chosen = getattr(manager.SyncManager, kind) if self._registry[kind] is entry else original
        return chosen(self, *arguments, **options)

    return create


# ---- Children that are not forked


class _Call:
    """Unpickling it makes the call."""

    def __init__(self, function: object, *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _patch_spawning() -> None:
    _replace(spawn, "get_preparation_data", _with_install(spawn.get_preparation_data))


def _with_install(get_preparation_data: Any) -> Any:
    """A child unpickles that first of all, before it imports the main module."""

    @functools.wraps(get_preparation_data)
    def get(name: str) -> Any:
        data = get_preparation_data(name)
        find_lwshm = _Call(spawn.prepare, {"sys_path": data.get("sys_path", sys.path)})
        return {**data, "lwshm": (find_lwshm, _Call(install, _is_tethering))}

    return get


_steps: list[Callable[[], None]] = [adapt_to_host, _patch_contexts, _patch_pipes, _patch_managers]
_steps += [notifier.patch, original_pools.patch, terminating.patch, _patch_spawning]
