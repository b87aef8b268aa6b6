"""`lwshm show`: who holds and who awaits a segment's locks."""

import dataclasses
import json

import click

from .. import observer
from . import output, table


@click.command()
@click.argument("name", metavar="SEGMENT")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the free locks too.")
def show(name: str, as_json: bool) -> None:
    """Show who holds and who awaits each lock.

    Waiters are listed oldest first. A dead holder stays listed until the next one takes the lock.
    Looking takes no lock and never creates a segment.

    \b
    Examples:
      lwshm show shop
      lwshm show shop --json | jq '.locks[].holders[].pid'
    """
    snapshot = observer.look(name)
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(snapshot), indent=2))
    elif any(lock.holders or lock.waiters for lock in snapshot.locks):
        output.write(table.of_locks(snapshot.locks))
    else:
        output.write(f"No lock of segment {snapshot.name!r} is held or awaited.")
