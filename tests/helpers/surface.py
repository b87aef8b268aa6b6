"""Lists the public interface, a line for each fact. `python -m helpers.surface` prints it."""

import dataclasses
import inspect
import multiprocessing
import types
from collections.abc import MutableMapping

import click

import lwshm
from lwshm import sync
from lwshm._handles.holding import Holding
from lwshm._words import options
from lwshm.cli import main

SPECIAL = {
    f"__{name}__"
    for name in (
        *("enter", "exit", "aenter", "aexit"),
        *("len", "iter", "reversed", "contains", "getitem", "setitem", "delitem"),
    )
}
# Users get these from the classes in `__all__`, and could not always name them.
UNNAMED = {"holding": Holding, "waiter.event": lwshm.waiters.WaiterEvent}
# These are the original's own, and change with the version of Python.
BORROWED = {
    name
    for name in multiprocessing.__all__
    if getattr(sync, name) is getattr(multiprocessing, name)
}
CONSTRUCTED = {lwshm.Segment, *(getattr(sync, name) for name in sync.__all__)} - {sync.Context}
INHERITING = sync.Context, sync.ProcessPoolExecutor  # their members are the originals'


def signature(function):
    """Without annotations, which the compiled build does not have."""
    if function is lwshm.HashTable.pop:  # compiled, its default is one that `inspect` cannot read
        function = MutableMapping.pop
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "$self")
    ]
    shown = [p.replace(default=...) if type(p.default) is object else p for p in parameters]
    return str(inspect.Signature(shown))


def members(title, kind):
    for name in dir(kind):
        member = getattr(kind, name)
        if member is None:  # as a mapping's `__reversed__` is
            continue
        if name in SPECIAL or (not name.startswith("_") and not callable(member)):
            yield f"{title}.{name}"
        elif not name.startswith("_"):
            yield f"{title}.{name}{signature(member)}"


def facts_of(title, thing):
    yield title + (signature(getattr(thing, "__init__", thing)) if is_made(thing) else "")
    if dataclasses.is_dataclass(thing):  # and so fields of the JSON
        yield from (f"{title}.{field.name}" for field in dataclasses.fields(thing))
    elif isinstance(thing, type) and issubclass(thing, BaseException):
        yield from (f"{title} is a {base.__name__}" for base in thing.__bases__)
    elif isinstance(thing, type) and thing not in INHERITING:
        yield from members(title, thing)


def is_made(thing):
    return isinstance(thing, type) and thing in CONSTRUCTED


def commands():
    context = click.Context(main)
    named = {name: main.get_command(context, name) for name in main.list_commands(context)}
    for name, command in {"": main, **named}.items():
        title = f"lwshm {name}".strip()
        arguments = [p.name for p in command.params if isinstance(p, click.Argument)]
        yield f"$ {title}, with {len(arguments)} arguments"
        for option in (p for p in command.params if isinstance(p, click.Option)):
            value = "" if option.is_flag else " VALUE"
            yield from (f"$ {title} {flag}{value}" for flag in option.opts + option.secondary_opts)


def surface():
    facts = set(commands())
    for module in (lwshm, sync):
        for name in module.__all__:
            thing, title = getattr(module, name), f"{module.__name__}.{name}"
            if module is sync and name in BORROWED:
                facts.add(title)
            elif isinstance(thing, types.FunctionType | types.MethodType):
                facts.add(title + signature(thing))
            else:
                facts.update(facts_of(title, thing))
    for title, kind in UNNAMED.items():
        facts.update(members(title, kind))
    for kind, names in options.KNOWN.items():
        title = "wait" if kind == "semaphore" else kind
        facts.update(f"option of a {title}: {name}" for name in names)
    return facts


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
