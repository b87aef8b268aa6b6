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
    least: int = 16  # columns that it keeps, if it folds or cuts
    yields: int = 0  # if not 0, it may be left out: those with the lowest number first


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

    def fitted(self, width: int, fold: bool = True) -> table.Table:
        """For a terminal. Without `fold`, each row takes one line."""
        widths = self._widths(width)
        fitted = table.Table(box=None, padding=(0, _GAP, 0, 0), pad_edge=False)
        for column, room in widths.items():
            fitted.add_column(
                Text(column.heading, no_wrap=True, overflow="ellipsis"),
                justify="right" if column.numeric else "left",
                max_width=room,
                no_wrap=not (column.folds or column.cuts),
                overflow="fold",
            )
        for row in self.rows:
            cells = (_cell(row.cells[each.heading], each, widths[each], fold) for each in widths)
            fitted.add_row(*cells, style=row.style)
        return fitted

    def _widths(self, width: int) -> dict[Column, int]:
        """Of the columns that there is room for. The first get what is left over."""
        whole = {
            column: max(cell_len(each) for each in (column.heading, *self._cells_of(column)))
            for column in self.columns
        }
        widths = {c: min(n, c.least) if c.folds or c.cuts else n for c, n in whole.items()}

        def spare() -> int:
            return width + _GAP - sum(each + _GAP for each in widths.values())

        for column in sorted((each for each in whole if each.yields), key=lambda c: c.yields):
            if spare() < 0:
                del widths[column]
        for share in (2, 1):
            for column in widths:
                widths[column] += min(whole[column] - widths[column], max(0, spare()) // share)
        return widths

    def _cells_of(self, column: Column) -> Iterator[str]:
        return (row.cells[column.heading] for row in self.rows)


def _cell(text: str, column: Column, room: int, fold: bool) -> Text:
    """A path loses its start, since its end has the file's name and the record or the line."""
    path = text.lstrip(" ")
    if column.folds and cell_len(text) > room and (path.startswith("/") or not fold):
        indent = text.removesuffix(path)
        path = path[-room:]
        while path and cell_len(indent + path) >= room:
            path = path[1:]
        return Text(f"{indent}\N{HORIZONTAL ELLIPSIS}{path}", no_wrap=True)
    return Text(text) if fold and column.folds else Text(text, no_wrap=True, overflow="ellipsis")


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
        console.print(
            Text(content) if isinstance(content, str) else content.fitted(console.width),
            style=style,
        )
    text = "\n".join(line.rstrip() for line in capture.get().splitlines())
    click.echo(text.encode(console.encoding, "replace").decode(console.encoding))  # an ellipsis


def heading(text: str) -> None:
    write()
    write(text, "bold")
