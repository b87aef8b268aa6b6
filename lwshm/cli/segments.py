"""Opening the segment that a command line names."""

import click

from ..segment import Segment
from . import output

# Creating nothing, this only consents to another user's segment. The file's own mode decides.
_SHARING_MODE = 0o660


def open_existing(name: str) -> Segment:
    try:
        return Segment(name, create=False, mode=_SHARING_MODE)
    except ValueError as error:
        raise click.BadParameter(output.explain(error), param_hint="SEGMENT") from None
