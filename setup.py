"""Compiles the modules that have a .pxd beside them. LWSHM_PURE=1 installs the source alone."""

import ast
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
GENERATED = Path("build", "cython")
PURE = os.environ.get("LWSHM_PURE", "") not in ("", "0")
# These need no C types. They are compiled so that no bytecode, and thus no signal handler, runs
# inside a lock operation.
UNTYPED = ["arguments", "descriptor"]
# Each of these has a body in C, which stands in the place of its portable one.
NATIVE = ["binding", "machine"]
# CFLAGS replaces the interpreter's own flags, and with them its optimisation.
OPTIMISE = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O3", "-DNDEBUG"]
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
}


def layout_pxd():
    """layout.py's constants and one-expression functions as C, for every module to inline."""
    source = PACKAGE / "layout.py"
    lines = ["from libc.stdint cimport uint64_t", "cdef extern from *:"]
    for name, value in runpy.run_path(str(source)).items():
        if type(value) is int:
            lines.append(f'    const uint64_t {name} "{value}ULL"')
    for function in ast.parse(source.read_text()).body:
        if isinstance(function, ast.FunctionDef):
            result = "bint" if function.returns.id == "bool" else "uint64_t"
            arguments = ", ".join(f"uint64_t {argument.arg}" for argument in function.args.args)
            lines.append(f"cdef inline {result} {function.name}({arguments}) noexcept:")
            lines.append(f"    {ast.unparse(Unsigned().visit(function.body[-1]))}")
    return "\n".join(lines) + "\n"


class Unsigned(ast.NodeTransformer):
    """Cython would make a Python object of a literal that is too long for a C long."""

    def visit_Constant(self, node):
        return ast.Name(f"{node.value}ULL")


def source_of(name):
    return str(PACKAGE / (f"{name}.pyx" if name in NATIVE else f"{name}.py"))


def extensions():
    """Their sources are filled in by `translate`, so that only a compile needs Cython."""
    return [
        Extension(
            f"lwshm.{name}",
            [],
            include_dirs=[str(PACKAGE)],
            depends=[str(PACKAGE / ("binding.h" if name == "binding" else "machine.h"))],
            extra_compile_args=OPTIMISE + COMPILE_FLAGS,
            # Fewer mappings for each module, which every fork has to copy.
            extra_link_args=["-Wl,-z,noseparate-code"],
        )
        for name in sorted({*UNTYPED, *NATIVE, *(path.stem for path in PACKAGE.glob("*.pxd"))})
    ]


def translate(modules, command):
    """Write the C of each module, for this compiler command."""
    from Cython.Build import cythonize

    generated = GENERATED / PACKAGE / "layout.pxd"
    generated.parent.mkdir(parents=True, exist_ok=True)
    generated.with_name("__init__.py").touch()
    # Cython does not follow every relative cimport, and setuptools does not notice new flags, so
    # any change in a .pxd, in this file or in the command renews all the C.
    stamp = GENERATED / "declarations"
    inputs = [Path("setup.py"), *sorted(PACKAGE.glob("*.pxd"))]
    declarations = f"{command}\n{layout_pxd()}".encode() + b"".join(map(Path.read_bytes, inputs))
    if not stamp.exists() or stamp.read_bytes() != declarations:
        for stale in generated.parent.glob("*.c"):
            stale.unlink()
        generated.write_text(layout_pxd())
        stamp.write_bytes(declarations)
    translated = cythonize(
        [Extension(module.name, [source_of(module.name.split(".")[1])]) for module in modules],
        build_dir=str(GENERATED),
        include_path=[".", str(GENERATED)],
        compiler_directives=DIRECTIVES,
        nthreads=os.cpu_count(),
        quiet=True,
    )
    sources = {module.name: module.sources for module in translated}
    for module in modules:
        module.sources = sources[module.name]


class AllOrNothing(build_ext):
    """Compiled modules call each other in C, so a partial build could not be imported."""

    def run(self):
        self.parallel = self.parallel or os.cpu_count()
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError, FileNotFoundError) as error:
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)
            self.extensions = []
            print(f"WARNING: lwshm was NOT compiled and will be slow: {error}", file=sys.stderr)

    def build_extensions(self):
        self.try_compiler()
        translate(self.extensions, self.compiler.compiler_so + self.compiler.linker_so)
        super().build_extensions()

    def try_compiler(self):
        """Fail at once if the compiler, Python.h or a function of the C library is missing."""
        with tempfile.TemporaryDirectory() as directory:
            source = Path(directory, "trial.c")
            source.write_text('#include "machine.h"\n')
            self.compiler.compile(
                [str(source)], directory, include_dirs=[str(PACKAGE)], extra_postargs=COMPILE_FLAGS
            )


class FreshSources(build_py):
    """Copies the source afresh, and notes whether the portable build was asked for."""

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
        ext_modules=[] if PURE else extensions(),
        setup_requires=[] if PURE else ["Cython>=3.1,<4"],
        cmdclass={"bdist_wheel": TrueTag, "build_ext": AllOrNothing, "build_py": FreshSources},
    )
