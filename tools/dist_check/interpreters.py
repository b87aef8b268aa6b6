"""Finds an interpreter for a version of Python. That of a free-threaded build ends in "t"."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

_ASK_VERSION = "import ensurepip, sys; print('%d.%d' % sys.version_info[:2] + sys.abiflags)"


class Python(NamedTuple):
    version: str
    path: str


THIS = Python(f"{sys.version_info.major}.{sys.version_info.minor}", sys.executable)


def given(paths):
    """By version."""
    found = {}
    for path in paths:
        python = _at(path) or sys.exit(f"--python {path}: it does not run, or has no ensurepip")
        found[python.version] = python
    return found


def find(version):
    """None if there is none."""
    pythons = filter(None, map(_at, _candidates(version)))
    return next((python for python in pythons if python.version == version), None)


def _at(path):
    version = _output_of(path, "-c", _ASK_VERSION)
    return Python(version, str(Path(shutil.which(path)).absolute())) if version else None


def _candidates(version):
    # pyenv's own come first, since what a shim on PATH runs depends on the folder.
    if root := _output_of("pyenv", "root"):
        for folder in sorted(Path(root, "versions").glob(f"{version.rstrip('t')}.*")):
            yield str(folder / "bin" / "python")
    yield f"python{version}"


def _output_of(*command):
    """Empty if it cannot be run, or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
