"""Python stacks, through py-spy where it is installed and allowed."""

import json
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import click

from . import output
from .wording import explain, printable

_TIME_LIMIT = 5  # seconds for each process; it usually needs a hundredth of one


@dataclass(frozen=True)
class Frame:
    function: str
    file: str
    line: int


@dataclass(frozen=True)
class Stack:
    pid: int
    tid: int | None
    name: str | None  # the thread's
    frames: tuple[Frame, ...]  # innermost first


class _NoStacks(Exception):
    pass


def of(pids: Iterable[int]) -> list[Stack]:
    """Whatever keeps some from being read gets one line on stderr, and is no error."""
    # The command may be run by its path, from a venv that is not active.
    program = shutil.which("py-spy") or shutil.which("py-spy", path=os.path.dirname(sys.executable))
    if program is None:
        click.echo("No stacks: py-spy is not installed. `pip install py-spy` adds it.", err=True)
        return []
    stacks, failures = [], defaultdict(list)
    for pid in pids:
        try:
            stacks += _parsed(pid, _dump(program, pid))
        except _NoStacks as reason:
            failures[str(reason)].append(str(pid))
    for text, failed in failures.items():
        click.echo(f"No stacks for {', '.join(failed)}: {text}.", err=True)
    return stacks


def _dump(program: str, pid: int) -> bytes:
    # Without --nonblocking it would stop the process for a moment.
    command = [program, "dump", "--nonblocking", "--json", "--pid", str(pid)]
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIME_LIMIT
        )
    except subprocess.TimeoutExpired:
        raise _NoStacks(f"py-spy took over {_TIME_LIMIT} s") from None
    except OSError as error:
        raise _NoStacks(f"py-spy cannot be run: {explain(error)}") from None
    if not result.returncode:
        return result.stdout
    complaint = result.stderr.decode(errors="replace").strip()
    if "permission denied" in complaint.lower() or "not permitted" in complaint:
        raise _NoStacks("py-spy needs the right to ptrace. Ask as root; in Docker, add SYS_PTRACE")
    reason = complaint.partition("\n")[0].removeprefix("Error: ").rstrip(".")
    raise _NoStacks(f"py-spy failed: {printable(reason) or f'status {result.returncode}'}")


def _parsed(pid: int, dump: bytes) -> list[Stack]:
    try:
        stacks = [
            Stack(
                pid,
                thread.get("os_thread_id"),
                thread.get("thread_name"),
                tuple(Frame(f["name"], f["filename"], f["line"]) for f in thread["frames"]),
            )
            for thread in json.loads(dump)
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise _NoStacks("py-spy's answer is not understood") from None
    return sorted(stacks, key=lambda stack: (stack.tid != pid, stack.tid or 0))


def write(stacks: list[Stack]) -> None:
    for stack in stacks:
        name = f" ({stack.name})" if stack.name else ""
        output.heading(printable(f"Stack of {stack.pid}, thread {stack.tid or '?'}{name}"))
        lines = (printable(f"  {f.function} ({f.file}:{f.line})") for f in stack.frames)
        if stack.frames:
            output.write("\n".join(lines))
