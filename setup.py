"""Compiles the modules that have a .pxd beside them. LWSHM_PURE=1 installs the source alone."""

import ast
import os
import runpy
import sys
from pathlib import Path

from setuptools import Extension, setup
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
COMPILE_FLAGS = ["-g0", "-fvisibility=hidden", "-fno-plt", "-finline-limit=400"]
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


def extensions():
    from Cython.Build import cythonize

    generated = GENERATED / PACKAGE / "layout.pxd"
    generated.parent.mkdir(parents=True, exist_ok=True)
    generated.with_name("__init__.py").touch()
    # Cython does not follow every relative cimport, so any change in a .pxd renews all the C.
    stamp = GENERATED / "declarations"
    declarations = layout_pxd() + "".join(map(Path.read_text, sorted(PACKAGE.glob("*.pxd"))))
    if not stamp.exists() or stamp.read_text() != declarations:
        for stale in generated.parent.glob("*.c"):
            stale.unlink()
        generated.write_text(layout_pxd())
        stamp.write_text(declarations)
    modules = []
    for name in sorted({*UNTYPED, *NATIVE, *(path.stem for path in PACKAGE.glob("*.pxd"))}):
        source = PACKAGE / (f"{name}.pyx" if name in NATIVE else f"{name}.py")
        modules.append(
            Extension(
                f"lwshm.{name}",
                [str(source)],
                include_dirs=[str(PACKAGE)],
                depends=[str(PACKAGE / ("binding.h" if name == "binding" else "machine.h"))],
                extra_compile_args=OPTIMISE + COMPILE_FLAGS,
                # Fewer mappings for each module, which every fork has to copy.
                extra_link_args=["-Wl,-z,noseparate-code"],
            )
        )
    return cythonize(
        modules,
        build_dir=str(GENERATED),
        include_path=[".", str(GENERATED)],
        compiler_directives=DIRECTIVES,
        nthreads=os.cpu_count(),
        quiet=True,
    )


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


class MarkPure(build_py):
    """Notes that the portable build was asked for, so that it does not warn."""

    def run(self):
        super().run()
        marker = Path(self.build_lib, PACKAGE, "pure_requested")
        if PURE:
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.touch()
        else:
            marker.unlink(missing_ok=True)


if __name__ == "__main__":
    setup(
        ext_modules=[] if PURE else extensions(),
        cmdclass={"build_ext": AllOrNothing, "build_py": MarkPure},
    )
