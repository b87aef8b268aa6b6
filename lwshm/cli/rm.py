"""`lwshm rm`: removing one segment."""

import click

from .._memory import directories
from .._system.unpatched import dirname
from ..segment import sweep_logs
from . import removal, segments


@click.command()
@segments.argument
@click.option("-f", "--force", is_flag=True, help="Remove it even while it is in use.")
def rm(name: str, force: bool) -> None:
    """Remove a segment that nobody is using.

    Its locks and buffers go with it; mapped files stay. A file that is not lwshm's is never
    removed, even with --force.

    \b
    Examples:
      lwshm rm shop
      lwshm rm shop --force    its users go on, but newcomers get other locks
    """
    removal.remove(name, force=force)
    sweep_logs(dirname(directories.path_of(name)))
