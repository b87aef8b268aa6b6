"""The options that `make dist-check` and `make wheels` share."""

from pathlib import Path

import click

_DIST = click.option(
    "--dist",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    required=True,
    help="The folder with the sdist, and the wheel built from it for this Python.",
)
_PYTHON = click.option(
    "--python",
    "pythons",
    multiple=True,
    help="An interpreter that is neither on PATH nor in pyenv; may be repeated.",
)


def where_to_look(command):
    return _DIST(_PYTHON(command))
