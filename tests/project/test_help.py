"""What `help()`, an editor and `typing.get_type_hints` make of the public interface."""

import dataclasses
import inspect
import pydoc
import re
import typing

import pytest

import lwshm
from lwshm import keywords, sync
from lwshm._words.options import KNOWN

from helpers.surface import BORROWED

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (lwshm, sync)
    for name in module.__all__
    if name not in ("compiled", "Context", *BORROWED)  # a flag, and what the original documents
}
KINDS = {kind: kind for kind in KNOWN if kind != "keyed mutex"}
KINDS |= {"mutexes": "mutex", "rwlocks": "rwlock"}
KINDS |= {"keyed_mutexes": "keyed mutex", "keyed_rwlocks": "rwlock"}


def members_of(thing):
    for name in dir(thing) if isinstance(thing, type) else ():
        if not any(hasattr(base, name) for base in thing.__mro__ if is_builtin_error(base)):
            yield name, getattr(thing, name, None)


def is_builtin_error(kind):
    return kind.__module__ == "builtins" and issubclass(kind, BaseException)


def test_every_public_member_is_documented():
    missing = [title for title, thing in PUBLIC.items() if not thing.__doc__]
    for title, thing in PUBLIC.items():
        if dataclasses.is_dataclass(thing) or lwshm.WorkerDiedError in getattr(
            thing, "__mro__", ()
        ):
            text = "".join(base.__doc__ for base in thing.__mro__)
            names = [name for name in typing.get_type_hints(thing) if f"`{name}`" not in text]
        else:
            names = [name for name, member in members_of(thing) if not member.__doc__]
        missing += [f"{title}.{name}" for name in names if not name.startswith("_")]
    assert missing == []


@pytest.mark.parametrize("method", KINDS)
def test_help_shows_every_option_alike_on_a_segment_and_a_region(method):
    methods = [getattr(kind, method, None) for kind in (lwshm.Segment, lwshm.Region)]
    [text] = {inspect.getdoc(each).partition("Options")[2] for each in methods if each}
    shown = re.findall(r"^    (\w+) \(.+, .+\): \w", text, re.MULTILINE)
    assert sorted(shown) == sorted(KNOWN[KINDS[method]])
    assert all(f"{name} (" in pydoc.render_doc(methods[0]) for name in shown)


@pytest.mark.parametrize("kind", KNOWN)
def test_every_option_has_a_type(kind):
    name = {"rwlock": "RWLock", "semaphore": "Wait"}.get(kind, kind.title().replace(" ", ""))
    assert typing.get_type_hints(getattr(keywords, f"{name}Options")).keys() == set(KNOWN[kind])


def test_every_hint_resolves():
    for thing in PUBLIC.values():
        typing.get_type_hints(thing)
        for name, member in members_of(thing):
            function = getattr(member, "fget", member)
            if inspect.isfunction(function) and (name.endswith("__") or name[0] != "_"):
                typing.get_type_hints(function)
    assert typing.get_type_hints(lwshm.Segment.map_file)["return"] is lwshm.Region
    for name in ("Queue", "JoinableQueue", "SimpleQueue", "Pool"):
        assert typing.get_type_hints(getattr(sync.Context, name))["return"].__name__ == name
    assert typing.get_type_hints(sync.get_context)["return"] is sync.Context


def test_what_calls_give_can_be_named(segment):
    lock = segment.mutex("m")
    assert isinstance(lock.hold(), lwshm.Holding)
    assert isinstance(lock.hold(detached=True), lwshm.Holding)
    assert isinstance(segment.domain.get_waiter().event, lwshm.WaiterEvent)
    assert isinstance(sync.get_context(), sync.Context)
