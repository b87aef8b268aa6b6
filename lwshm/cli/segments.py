"""The SEGMENT argument."""

import click

from .._memory import directories
from .wording import explain


def _checked(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    try:
        return None if name is None else directories.checked_name(name)
    except ValueError as error:
        raise click.BadParameter(explain(error)) from None


argument = click.argument("name", metavar="SEGMENT", callback=_checked)
optional_argument = click.argument("name", metavar="[SEGMENT]", required=False, callback=_checked)
