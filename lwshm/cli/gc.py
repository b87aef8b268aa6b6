"""`lwshm gc`: removing abandoned temporary segments."""

import click

from .._memory import directories, shmfile
from . import removal


@click.command()
@click.option("-n", "--dry-run", is_flag=True, help="Only say what would be removed.")
def gc(dry_run: bool) -> None:
    """Remove temporary segments whose users were all killed.

    Named segments always stay. Making a temporary segment does the same sweep.

    \b
    Examples:
      lwshm gc --dry-run
      lwshm gc
    """
    for path in removal.abandoned() if dry_run else shmfile.sweep():
        click.echo(f"{'Would remove' if dry_run else 'Removed'} {directories.name_of(path)}")
