"""Builds tests/programs/extensions against the lwshm that is installed, as a user would."""

import functools
import hashlib
import importlib.util
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import filelock

import lwshm

from helpers import ROOT

SOURCES = ROOT / "tests/programs/extensions"
SETUP = """
import lwshm
from Cython.Build import cythonize
from setuptools import Extension, setup

include = [lwshm.get_include()]
cython = cythonize(Extension("*", ["*.pyx"], include_dirs=include), include_path=include)
flags = ["-Wall", "-Wextra", "-Werror", "-O0"]
c = Extension("c_threads", ["c_threads.c"], include_dirs=include, extra_compile_args=flags)
setup(ext_modules=[*cython, c], script_args=["build_ext", "--inplace"])
"""


@functools.cache
def extension(name):
    """The workers of one run, and later runs, share a build for as long as its inputs stay."""
    inputs = [*sorted(SOURCES.iterdir()), *sorted(Path(lwshm.get_include()).iterdir())]
    contents = b"".join(map(Path.read_bytes, inputs)) + f"{sys.prefix}{SETUP}".encode()
    folder = Path(tempfile.gettempdir(), f"lwshm-tests-{hashlib.sha1(contents).hexdigest()}")
    path = folder / (name + sysconfig.get_config_var("EXT_SUFFIX"))
    with filelock.FileLock(f"{folder}.lock"):
        if not path.exists():
            shutil.copytree(SOURCES, folder, dirs_exist_ok=True)
            done = subprocess.run([sys.executable, "-c", SETUP], cwd=folder, capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
