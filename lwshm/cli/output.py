"""Writing to a terminal or a pipe, with other people's text kept as text."""

import os
import shutil
import sys

import click
from rich.console import Console, RenderableType

from ..build import compiled

BUILD = "compiled" if compiled else "portable"
_UNLIMITED = 1 << 30  # columns; more than any command line fills
_NARROWEST = 80  # columns; in much less, a table would lose its locks' names


def is_plain() -> bool:
    """Whether output must be without colour, and neither wrapped nor cut."""
    return bool(os.environ.get("NO_COLOR")) or sys.stdout is None or not sys.stdout.isatty()


def printable(text: str) -> str:
    """Spells out, as Python would, whatever could steer a terminal or reorder a line."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:  # without the "[Errno 13]"
        place = f": {error.filename}" if error.filename else ""
        return printable(error.strerror + place)
    return printable(str(error))


def write(content: RenderableType = "", style: str | None = None) -> None:
    plain = is_plain()
    console = Console(
        color_system=None if plain else "auto",
        force_terminal=not plain,
        width=_UNLIMITED if plain else max(shutil.get_terminal_size().columns, _NARROWEST),
        markup=False,
        emoji=False,
        highlight=False,
    )
    with console.capture() as capture:
        console.print(content, style=style)
    text = "\n".join(line.rstrip() for line in capture.get().splitlines())
    click.echo(text.encode(console.encoding, "backslashreplace").decode(console.encoding))
