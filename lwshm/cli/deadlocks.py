"""`lwshm deadlocks`: each cycle of waits, in words, JSON or DOT."""

import dataclasses
import json
from collections.abc import Iterator

import click

from ..inspection import DeadlockStep, Snapshot
from . import observer, segments
from .wording import printable, quoted

FOUND = 1
_LONGEST_LABEL = 60  # characters of a command line; more would dwarf the rest of the drawing

Cycle = tuple[DeadlockStep, ...]


@click.command()
@segments.argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--dot", "as_dot", is_flag=True, help="Print a graph for Graphviz.")
@click.pass_context
def deadlocks(context: click.Context, name: str, as_json: bool, as_dot: bool) -> None:
    """Spell out each cycle of waits that can never end.

    The exit status is 0 if there is none, 1 if there is one, and 2 after an error. Waits with a
    time limit do not count, and neither do those that anyone could end, as on a semaphore.

    \b
    Examples:
      lwshm deadlocks shop
      lwshm deadlocks shop --dot | dot -Tsvg > cycle.svg
    """
    if as_json and as_dot:
        raise click.UsageError("give --json or --dot, not both")
    snapshot = observer.look(name)
    if as_json:
        cycles = [list(map(dataclasses.asdict, cycle)) for cycle in snapshot.deadlocks]
        click.echo(json.dumps({"name": snapshot.name, "deadlocks": cycles}, indent=2))
    else:
        click.echo("\n".join(_graph(snapshot) if as_dot else _account(snapshot)))
    context.exit(FOUND if snapshot.deadlocks else 0)


def _account(snapshot: Snapshot) -> Iterator[str]:
    if not snapshot.deadlocks:
        yield f"Segment {snapshot.name!r} has no deadlock."
        return
    for number, cycle in enumerate(snapshot.deadlocks, 1):
        yield f"Deadlock {number} of {len(snapshot.deadlocks)}:"
        for step, blocker in zip(cycle, (*cycle[1:], cycle[0]), strict=True):
            yield f"  {_who(step)} {_wait(step)} {_who(blocker)}"
        commands = {step.pid: step.command for step in cycle if step.command}
        for pid, command in commands.items():
            yield f"  pid {pid} is: {printable(command)}"
        yield ""
    yield "Ending one process of a cycle lets the others go on. Take locks in one order everywhere."


def _who(step: DeadlockStep) -> str:
    return f"pid {step.pid}" if step.pid == step.tid else f"pid {step.pid} (thread {step.tid})"


def _wait(step: DeadlockStep) -> str:
    verb = "waits to read" if step.mode == "read" else "waits for"
    return f"{verb} {quoted(step.label)}, {'behind' if step.queued_behind else 'held by'}"


def _graph(snapshot: Snapshot) -> Iterator[str]:
    yield "digraph deadlocks {"
    yield "  node [shape=box];"
    for number, cycle in enumerate(snapshot.deadlocks, 1):
        yield from _ring(cycle, f"cycle{number}_")
    yield "}"


def _ring(cycle: Cycle, prefix: str) -> Iterator[str]:
    # Nodes go by position: tasks share a thread's id, and containers repeat each other's pids.
    for position, step in enumerate(cycle):
        node, following = f"{prefix}{position}", f"{prefix}{(position + 1) % len(cycle)}"
        command = step.command[:_LONGEST_LABEL] + "..." * (len(step.command) > _LONGEST_LABEL)
        relation = "queued behind" if step.queued_behind else "held by"
        yield f"  {node} [label={_label(_who(step), command)}];"
        yield f"  {node} -> {following} [label={_label(step.label, relation)}];"


def _label(*lines: str) -> str:
    """Graphviz expands backslashes and HTML entities even inside quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines if line) + '"'
