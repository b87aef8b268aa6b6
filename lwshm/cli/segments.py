"""The SEGMENT argument."""

import click

from .._memory import directories
from .wording import explain


def _checked(context: click.Context, parameter: click.Parameter, name: str) -> str:
    try:
        return directories.checked_name(name)
    except ValueError as error:
        raise click.BadParameter(explain(error)) from None


argument = click.argument("name", metavar="SEGMENT", callback=_checked)
