"""`lwshm recover`: clearing up after the dead."""

import click

from .. import observer, salvage
from ..segment import Segment
from . import segments
from .words import counted, quoted

# Creating nothing, this only consents to another user's segment. The file's own mode decides.
_SHARING_MODE = 0o660


@click.command()
@segments.argument
def recover(name: str) -> None:
    """Clear away the holds, waits and slots of the dead.

    Locks do this for themselves when they are next wanted. The next holder is still told of the
    death, and a holder that is alive keeps its lock, even if it is stopped.

    \b
    Examples:
      lwshm recover shop
    """
    observer.look(name)  # first, since opening would wait for a creator that is stopped
    with Segment(name, create=False, mode=_SHARING_MODE) as segment:
        cleared = salvage.salvage(segment._attachment())
    for lock in cleared.locks:
        click.echo(f"Cleared the dead from {quoted(lock)}.")
    if cleared.slots:
        click.echo(f"Took back {counted(cleared.slots, 'slot')}.")
    elif not cleared.locks:
        click.echo(f"Segment {name!r} has nothing to recover.")
