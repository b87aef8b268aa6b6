"""Compiles the modules that have a .pxd beside them. LWSHM_PURE=1 installs the source alone."""

import contextlib
import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import CCompilerError, ExecError, PlatformError

PACKAGE = Path("lwshm")
HEADERS = PACKAGE / "_system"
GENERATED = Path("build", "cython")
# On other systems only the stand-ins run, so there is nothing to compile.
PURE = os.environ.get("LWSHM_PURE", "") not in ("", "0") or sys.platform != "linux"
# CFLAGS replaces the interpreter's own flags, and with them its optimisation.
OPTIMISE = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3", "-DNDEBUG"]
# GCC then optimises on all the cores.
IN_PARALLEL = ["-flto=auto"] if OPTIMISE else []
COMPILE_FLAGS = [
    "-g0",
    "-fvisibility=hidden",
    "-fno-plt",
    "-finline-limit=400",
    # Or a C library that lacks a function would give modules that link but cannot be imported.
    "-Werror=implicit-function-declaration",
]
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for mypy; C types come from the .pxd
    "infer_types": True,
    "binding": False,
    "embedsignature": True,
    "embedsignature.format": "clinic",
    "auto_pickle": False,
    "cdivision": True,
    "freethreading_compatible": sys.version_info >= (3, 14),
}


def extension():
    """Its source is filled in by `translate`, so that only a compile needs Cython."""
    return Extension(
        "lwshm._compiled",
        [],
        include_dirs=[str(HEADERS)],
        depends=list(map(str, PACKAGE.rglob("*.h"))),
        extra_compile_args=OPTIMISE + COMPILE_FLAGS,
        extra_link_args=["-Wl,-z,noseparate-code"],  # fewer mappings, which every fork has to copy
    )


def translate(command):
    """Write the C, for this compiler command, and give its path."""
    from Cython.Build import cythonize

    amalgam = runpy.run_path("tools/amalgamate.py")["Amalgam"]()
    source = amalgam.write(GENERATED)
    # setuptools would not notice new flags.
    inputs = [Path("setup.py"), Path("tools/amalgamate.py"), source]
    inputs += sorted([*GENERATED.rglob("*.pxd"), *PACKAGE.rglob("*.pxd")])
    fingerprint = repr((command, amalgam.origins)).encode() + b"".join(map(Path.read_bytes, inputs))
    stamp, code = GENERATED / "fingerprint", source.with_suffix(".c")
    if not (code.exists() and stamp.exists() and stamp.read_bytes() == fingerprint):
        stamp.unlink(missing_ok=True)
        options = {"compiler_directives": DIRECTIVES, "force": True, "quiet": True}
        cythonize([str(source)], include_path=[str(GENERATED)], **options)
        code.write_text(amalgam.patched(code.read_text()))
        stamp.write_bytes(fingerprint)
    return str(code)


class CompileOrFallBack(build_ext):
    def run(self):
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError, FileNotFoundError) as error:
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)
            self.extensions = []
            print(f"WARNING: lwshm was NOT compiled and will be slow: {error}", file=sys.stderr)

    def build_extension(self, extension):
        self.try_compiler([])
        with contextlib.suppress(CCompilerError, ExecError):
            self.try_compiler(IN_PARALLEL)
            extension.extra_compile_args += IN_PARALLEL
            extension.extra_link_args += IN_PARALLEL
        extension.sources = [translate(self.compiler.compiler_so + self.compiler.linker_so)]
        super().build_extension(extension)

    def try_compiler(self, flags):
        """Fail at once if the compiler, Python.h or a function of the C library is missing."""
        with tempfile.TemporaryDirectory() as directory:
            source = Path(directory, "trial.c")
            source.write_text('#include "machine.h"\n')
            options = {"include_dirs": [str(HEADERS)], "extra_postargs": COMPILE_FLAGS + flags}
            objects = self.compiler.compile([str(source)], directory, **options)
            self.compiler.link_shared_object(objects, "trial.so", directory, extra_postargs=flags)


class FreshSources(build_py):
    """Copies the source afresh, adds stubs, and notes whether the portable build was asked for."""

    def run(self):
        package = Path(self.build_lib, PACKAGE)
        # The wheel takes whatever is there, such as a module that has since been removed.
        reusable = [] if PURE else self.get_finalized_command("build_ext").get_outputs()
        for stale in set(package.glob("*")) - set(map(Path, reusable)):
            if stale.is_dir():
                shutil.rmtree(stale)
            else:
                stale.unlink()
        super().run()
        runpy.run_path("tools/amalgamate.py")["write_stubs"](Path(self.build_lib))
        if PURE:
            package.mkdir(parents=True, exist_ok=True)
            (package / "pure_requested").touch()


class TrueTag(bdist_wheel):
    """Names a wheel for what it holds, which is known only after the compile."""

    def run(self):
        shutil.rmtree(self.bdist_dir, ignore_errors=True)  # an interrupted build leaves it full
        super().run()

    def get_tag(self):
        if self.get_finalized_command("build_ext").extensions:
            return super().get_tag()
        # With py3, uv's cache would serve it to other versions, which may be able to compile.
        version = f"cp{sys.version_info.major}{sys.version_info.minor}"
        return version if sys.implementation.name == "cpython" else "py3", "none", "any"


if __name__ == "__main__":
    setup(
        ext_modules=[] if PURE else [extension()],
        setup_requires=[] if PURE else ["Cython>=3.1,<4"],
        cmdclass={"bdist_wheel": TrueTag, "build_ext": CompileOrFallBack, "build_py": FreshSources},
    )
