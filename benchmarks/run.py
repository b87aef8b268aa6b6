"""Runs the benchmarks, prints a table and writes JSON."""

import dataclasses
import importlib
import json
import os
import platform
import tempfile
from pathlib import Path

import click
from rich import box
from rich.console import Console
from rich.table import Table

import lwshm

GROUPS = ["uncontended", "spellings", "contended", "handoffs", "pingpong", "deaths", "scale"]
GROUPS += ["looking", "structures", "records", "kernels", "dropin", "keyed", "queues"]
GROUPS += ["executors", "history", "startup", "building"]


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(GROUPS))
@click.option("--json", "path", type=Path, default="build/bench.json", show_default=True)
def main(groups, path):
    """Measure these groups, or all of them."""
    console = Console(width=190)
    rows = []
    with lwshm.Segment() as segment, tempfile.TemporaryDirectory() as directory:
        for group in groups or GROUPS:
            click.echo(f"measuring: {group}", err=True)
            rows += importlib.import_module(group).run(segment, Path(directory))
    machine = {
        "build": "compiled" if lwshm.compiled else "portable",
        "python": platform.python_version(),
        "machine": platform.machine(),
        "cores": os.cpu_count(),
    }
    console.print(table_of(rows))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({**machine, "rows": list(map(dataclasses.asdict, rows))}, indent=1))
    click.echo(f"{machine}; also in {path}")


def table_of(rows):
    table = Table("work", "lock", "median", "speed", "target", "", box=box.SIMPLE_HEAD)
    for row in rows:
        verdict = {None: "", True: " met", False: " MISSED"}[row.met]
        value = f"{row.value:,.0f}" if row.unit == "ns" else f"{row.value:.3g}"
        speed = "" if row.ratio is None else f"{row.ratio:.3g}x"
        cells = (row.work, row.lock, f"{value} {row.unit}", speed, row.target + verdict, row.note)
        table.add_row(*(cell.replace("[", r"\[") for cell in cells))
    return table


if __name__ == "__main__":
    main()
