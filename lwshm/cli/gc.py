"""`lwshm gc`: removing abandoned temporary segments."""

import click

from .._memory import directories, shmfile
from ..segment import sweep_logs
from . import removal
from .wording import quoted


@click.command()
@click.option("-n", "--dry-run", is_flag=True, help="Only say what would be removed.")
def gc(dry_run: bool) -> None:
    """Remove temporary segments whose users were all killed.

    Named segments always stay. Making a temporary segment does the same sweep. It also removes
    the logs that records in shared memory have left, unless they have something to undo.

    \b
    Examples:
      lwshm gc --dry-run
      lwshm gc
    """
    for path in removal.abandoned() if dry_run else shmfile.sweep():
        click.echo(f"{'Would remove' if dry_run else 'Removed'} {directories.name_of(path)}")
    for directory in directories.all_of_them():
        for path in sweep_logs(directory, dry_run=dry_run):
            click.echo(f"{'Would remove' if dry_run else 'Removed'} the log {quoted(path)}")
