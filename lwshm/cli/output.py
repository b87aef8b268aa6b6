"""Writing text and tables to a terminal or a pipe."""

import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import click
from rich import table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

NARROWEST = 80  # columns; in much less, a table would lose its locks' names
NOTHING = "-"  # so that every row has a word in every column
_GAP = 2


@dataclass(frozen=True)
class Column:
    heading: str
    numeric: bool = False
    # How it gives way on a narrow terminal, if it does:
    folds: bool = False
    cuts: bool = False


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]  # by heading, and already printable
    style: str | None = None


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    rows: list[Row]

    def plain_lines(self) -> Iterator[str]:
        """Whole cells. Unlike `fitted`, this is quick enough for every slot of a segment."""
        headings = [column.heading for column in self.columns]
        lines = [headings, *([row.cells[heading] for heading in headings] for row in self.rows)]
        widths = [max(map(cell_len, cells)) for cells in zip(*lines, strict=True)]
        for line in lines:
            yield (" " * _GAP).join(map(_padded, line, widths, self.columns)).rstrip()

    def fitted(self, fold: bool = True) -> table.Table:
        """For a terminal. Without `fold`, each row takes one line."""
        fitted = table.Table(box=None, padding=(0, _GAP, 0, 0), pad_edge=False)
        for column in self.columns:
            fitted.add_column(
                Text(column.heading, no_wrap=True, overflow="ellipsis"),
                justify="right" if column.numeric else "left",
                no_wrap=not (column.folds or column.cuts),
                overflow="fold",
            )
        for row in self.rows:
            cells = (
                Text(row.cells[column.heading])
                if fold and column.folds
                else Text(row.cells[column.heading], no_wrap=True, overflow="ellipsis")
                for column in self.columns
            )
            fitted.add_row(*cells, style=row.style)
        return fitted


def _padded(cell: str, width: int, column: Column) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if column.numeric else cell + padding


def is_terminal() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


def is_colourless() -> bool:
    return bool(os.environ.get("NO_COLOR"))


def is_plain() -> bool:
    """Whether output must be without colour, and neither wrapped nor cut."""
    return is_colourless() or not is_terminal()


def write(content: str | Table = "", style: str | None = None) -> None:
    if is_plain():
        click.echo(content if isinstance(content, str) else "\n".join(content.plain_lines()))
        return
    console = Console(force_terminal=True, width=max(shutil.get_terminal_size().columns, NARROWEST))
    with console.capture() as capture:
        console.print(Text(content) if isinstance(content, str) else content.fitted(), style=style)
    text = "\n".join(line.rstrip() for line in capture.get().splitlines())
    click.echo(text.encode(console.encoding, "replace").decode(console.encoding))  # an ellipsis


def heading(text: str) -> None:
    write()
    write(text, "bold")
