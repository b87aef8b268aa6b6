"""Compiles the two .pyx modules, afresh and outside the source tree."""

import importlib
import tempfile

import pyximport


def compiled(name):
    with tempfile.TemporaryDirectory() as directory:
        hooks = pyximport.install(build_dir=directory)
        try:
            return importlib.import_module(name)
        finally:
            pyximport.uninstall(*hooks)


pthreads = compiled("pthreads")
structures = compiled("structures")
