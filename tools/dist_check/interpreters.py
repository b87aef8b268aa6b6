"""Finds an interpreter for each version of Python that the metadata names."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

_ASK_VERSION = "import ensurepip, sys; print('%d.%d' % sys.version_info[:2])"


class Python(NamedTuple):
    version: str
    path: str


THIS = Python(f"{sys.version_info.major}.{sys.version_info.minor}", sys.executable)


def others(given, declared):
    """The given ones, or else one of each declared version but this. Says which it lacks."""
    found = {}
    for path in given or (path for version in declared for path in _candidates(version)):
        version = _output_of(path, "-c", _ASK_VERSION)
        if version:
            found.setdefault(version, Python(version, str(Path(shutil.which(path)).absolute())))
        elif given:
            sys.exit(f"--python {path}: it does not run, or has no ensurepip")
    found.pop(THIS.version, None)
    for version in declared:
        if version not in (*found, THIS.version):
            print(f"  NOT CHECKED: Python {version} was not found; name it with --python")
    return list(found.values())


def _candidates(version):
    # pyenv's own come first, since what a shim on PATH runs depends on the folder.
    if root := _output_of("pyenv", "root"):
        for folder in sorted(Path(root, "versions").glob(f"{version}.*[0-9]")):
            yield str(folder / "bin" / "python")
    yield f"python{version}"


def _output_of(*command):
    """Empty if it cannot be run, or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
