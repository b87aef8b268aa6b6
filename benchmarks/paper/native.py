"""Compiles the two .pyx modules, afresh and outside the source tree."""

import importlib
import tempfile
from pathlib import Path

import pyximport

HEADERS = Path(__file__).resolve().parents[2] / "lwshm" / "_system"


def compiled(name):
    with tempfile.TemporaryDirectory() as directory:
        hooks = pyximport.install(build_dir=directory, setup_args={"include_dirs": [str(HEADERS)]})
        try:
            return importlib.import_module(name)
        finally:
            pyximport.uninstall(*hooks)


pthreads = compiled("pthreads")
structures = compiled("structures")
