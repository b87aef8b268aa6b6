"""The steps. Each yields a line for every check that has passed."""

import itertools
import os
import re
import sys
import zipfile

import contents
import wheels
from arm import arm
from interpreters import THIS
from venvs import Build, Venv
from workshop import CHECKOUT, SAMPLES, Lacking, expect

INSTALLERS = ("pip", "uv")
FREE_THREADED = "3.14t"
PROGRAMS = CHECKOUT / "tests" / "programs"
PURE = {"LWSHM_PURE": "1"}

_NO_HEADERS = """
for word; do
    shift
    case $word in -I*) [ -e "${word#-I}/Python.h" ] && continue;; esac
    set -- "$@" "$word"
done"""
_OLD_SEMAPHORE_H = """
#define sem_clockwait lacking
#include_next <semaphore.h>
#undef sem_clockwait
"""
_DYING_TASK = """
import os, lwshm.sync
with lwshm.sync.get_context().Pool(1) as pool:
    result = pool.apply_async(os._exit, (3,))
    result.wait()
    assert not result.successful() and pool.apply(abs, (-1,)) == 1
"""
_FAILS_LATE = 'case "$*" in *lwshm/_compiled.c*) exit 1;; esac'


def wheel(workshop):
    """the files of the sdist and the wheel; the wheel's installs and types"""
    contents.check_sdist(workshop.sdist)
    contents.check_wheel(workshop.wheel)
    yield f"{workshop.sdist.name} and {workshop.wheel.name} hold what they should"
    for installer in INSTALLERS:
        venv = Venv(workshop, installer)
        venv.install(workshop.wheel)
        yield venv.check(Build.COMPILED)

    mypy = [sys.executable, "-m", "mypy", "--strict", "--python-executable", venv.python]
    workshop.run(*mypy, SAMPLES / "typed.py")
    workshop.run(venv.python, "-W", "error", SAMPLES / "typed.py")
    yield "a user's script passes mypy --strict, and runs"
    script = SAMPLES / "mistyped.py"
    report = workshop.run(*mypy, script, status=1).stdout
    found = {(int(n), code) for n, code in re.findall(r":(\d+): error: .*\[(.*)\]", report)}
    lines = enumerate(script.read_text().splitlines(), 1)
    marked = {(n, line.split("# error: ")[1]) for n, line in lines if "# error: " in line}
    expect(found == marked, f"mypy and {script.name} differ at {found ^ marked}:\n{report}")
    yield f"mypy finds each of {len(marked)} mistakes in another"


def oldest(workshop):
    """the wheel, with the oldest dependencies that it allows"""
    with zipfile.ZipFile(workshop.wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("/METADATA"))
        needs = re.findall(r"^Requires-Dist: (.*)", archive.read(name).decode(), re.MULTILINE)
    venv = Venv(workshop, "uv")
    venv.install("--resolution", "lowest-direct", workshop.wheel, *needs)
    venv.check(Build.COMPILED)
    packages = [re.match(r"[\w.-]+", need)[0] for need in needs]
    yield ", ".join(f"{package} {venv.version_of(package)}" for package in packages)


def sdist(workshop):
    """compiling from the sdist"""
    for venv in _venvs(workshop, first=0):
        venv.install(workshop.copy_of_sdist())
        yield venv.check(Build.COMPILED)


def git(workshop):
    """compiling from a git+file:// URL"""
    for venv in _venvs(workshop, first=2):
        venv.install(workshop.git_url())
        yield venv.check(Build.COMPILED)


def pure(workshop):
    """LWSHM_PURE=1, with no compiler and no Cython"""
    constraints = workshop.new_folder() / "constraints.txt"
    constraints.write_text("Cython<0\n")
    no_cython = dict.fromkeys(["PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT"], str(constraints))
    no_cython["UV_BUILD_CONSTRAINT"] = str(constraints)
    for venv in _venvs(workshop, first=1):
        venv.install(workshop.copy_of_sdist(), **PURE, **no_cython, **workshop.no_compiler())
        yield venv.check(Build.REQUESTED)


def fallback(workshop):
    """no compiler, no Python.h, and a C library that is too old"""
    for venv in _venvs(workshop, first=3):
        _fall_back(venv, workshop.copy_of_sdist(), "'cc'", workshop.no_compiler())
        yield f"no compiler, {venv.check(Build.FALLEN_BACK)}"

    venv = Venv(workshop, "uv")
    _fall_back(venv, workshop.copy_of_sdist(), "Python.h", workshop.altered_compiler(_NO_HEADERS))
    yield f"no Python.h, {venv.check(Build.FALLEN_BACK)}"

    headers = workshop.new_folder()
    (headers / "semaphore.h").write_text(_OLD_SEMAPHORE_H)
    compiler = workshop.altered_compiler(f'set -- -isystem "{headers}" "$@"')
    venv = Venv(workshop, "uv")
    _fall_back(venv, workshop.copy_of_sdist(), "sem_clockwait", compiler)
    yield f"no sem_clockwait, {venv.check(Build.FALLEN_BACK)}"


def caches(workshop):
    """getting past a portable wheel in the installer's cache"""
    # With no compiler, a build that is really made again is loud, and so can be told apart.
    for installer in INSTALLERS:
        venv = Venv(workshop, installer)
        source = f"lwshm @ {workshop.copy_of_sdist().as_uri()}"  # pip's cache is searched by name
        venv.install(source, **PURE)
        again = ["--force-reinstall", "--no-deps", source]
        cached = "NOT compiled" not in venv.install(*again, **workshop.no_compiler())
        venv.install("--no-cache-dir", *again, **workshop.no_compiler())
        trap = "served it" if cached else "did not serve it"
        yield f"the cache {trap}; with --no-cache-dir, {venv.check(Build.FALLEN_BACK)}"

    source = workshop.copy_of_sdist()
    Venv(workshop, "uv").install(source, **PURE)
    venv = Venv(workshop, "uv", _another(workshop))
    venv.install(source, **workshop.no_compiler())
    yield f"another version builds its own, {venv.check(Build.FALLEN_BACK)}"


def leftovers(workshop):
    """one checkout, built in one way after another"""
    venv, checkout = Venv(workshop, "pip"), workshop.copy_of_checkout()
    removed = checkout / "lwshm" / "removed.py"
    removed.touch()
    venv.install(checkout, **PURE)
    removed.unlink()
    venv.install(checkout, **PURE)
    yield f"after a module is removed, {venv.check(Build.REQUESTED)}"
    venv.install(checkout, **workshop.altered_compiler(_FAILS_LATE))
    yield f"when the compile fails late, {venv.check(Build.FALLEN_BACK)}"
    venv.install(checkout)
    yield f"after those, {venv.check(Build.COMPILED)}"
    venv.install(checkout, **PURE)
    yield f"LWSHM_PURE=1 after a compile, {venv.check(Build.REQUESTED)}"
    venv.install(checkout, **workshop.no_compiler())
    yield f"no compiler after a compile, {venv.check(Build.FALLEN_BACK)}"


def mixed(workshop):
    """a compiled and a portable process, of different versions, on one lock"""
    _another(workshop)
    compiled = Venv(workshop, "uv")
    compiled.install(workshop.wheel)
    for python in workshop.others:
        portable = Venv(workshop, "uv", python)
        portable.install(workshop.copy_of_sdist(), **PURE)
        script = SAMPLES / "shared_lock.py"
        yield workshop.run(compiled.python, "-W", "error", script, portable.python).stdout.strip()


def frozen(workshop):
    """a program frozen by PyInstaller, in both builds"""
    venv, folder = Venv(workshop, "uv"), workshop.new_folder()
    venv.install(workshop.wheel, "pyinstaller")
    places = [f"--{place}path={folder / place}" for place in ("dist", "work", "spec")]
    options = [*places, "--collect-all=atomics"]
    workshop.run(venv.python, "-m", "PyInstaller", *options, SAMPLES / "frozen.py")
    program = folder / "dist" / "frozen" / "frozen"
    for variables, build in (({}, "compiled"), (PURE, "portable")):
        said = workshop.run(program, **variables).stdout.strip()
        expect(said == build, f"the frozen program ran the {said} build, not the {build}")
        yield f"it finds every module of the {build} build"


def manylinux(workshop):
    """what `make wheels` does, unoptimised, and each wheel on its own Python"""
    for python, built in wheels.build_all(workshop, "-O0"):
        venv = Venv(workshop, "uv", python)
        venv.install("--only-binary=:all:", built, **workshop.no_compiler())
        workshop.run(venv.python, "-m", "lwshm", "demo", "--pool")
        yield f"{built.name}, {venv.check(Build.COMPILED)}"


def clang(workshop):
    """compiling with Clang"""
    workshop.require("clang")
    venv = Venv(workshop, "uv")
    venv.install(workshop.copy_of_sdist(), CC="clang", LDSHARED="clang -shared")
    yield venv.check(Build.COMPILED)


def gil(workshop):
    """a free-threaded build: the GIL stays off, or the portable build refuses"""
    if python := workshop.python(FREE_THREADED):
        venv = Venv(workshop, "uv", python)
        venv.install(workshop.copy_of_sdist())
        use = "import sys, lwshm.sync; lwshm.sync.Lock(); assert not sys._is_gil_enabled()"
        workshop.run(venv.python, "-c", use)
        workshop.run(venv.python, "-m", "lwshm", "demo")
        yield f"on {python.version}, the GIL stays off, and the demo runs"
        said = workshop.run(venv.python, "-c", use, status=1, PYTHON_GIL="0", **PURE).stderr
        expect("lwshm needs the GIL" in said, f"the portable build said:\n{said}")
        yield "the portable build refuses"


def elsewhere(workshop):
    """imitations: the install on macOS and Windows, and a program there or without /dev/shm"""
    for system in ("macos", "windows"):
        venv = Venv(workshop, "uv")
        venv.install("--python-platform", system, workshop.copy_of_sdist(), **PURE)
        native = [
            path.name
            for path in venv.python.parents[1].rglob("*")
            if path.suffix in (".so", ".pyd")
        ]
        expect(not native, f"for {system} it installs {native}")
        workshop.run(venv.python, PROGRAMS / "elsewhere.py", system)
        yield f"for {system}, no dependency has compiled code, and lwshm.sync gives the originals"
    if os.geteuid() != 0:
        raise Lacking("the right to hide /dev/shm (root)")
    venv = Venv(workshop, "uv")
    venv.install(workshop.wheel)
    hidden = 'mount -t tmpfs tmpfs /dev && touch /dev/null && exec "$@"'
    command = [venv.python, "-c", _DYING_TASK]
    workshop.run("unshare", "--mount", "sh", "-c", hidden, "-", *command)
    yield "without /dev/shm, a pool reports a killed worker"


def _venvs(workshop, first):
    """One for each installer. Steps begin at different versions, so as to spread over them."""
    pythons = itertools.islice(itertools.cycle([*workshop.others, THIS]), first, None)
    for installer, python in zip(INSTALLERS, pythons, strict=False):
        yield Venv(workshop, installer, python)


def _another(workshop):
    expect(workshop.others, "this needs a second version of Python; name one with --python")
    return workshop.others[0]


def _fall_back(venv, source, reason, variables):
    log = venv.install(source, **variables)
    expect("NOT compiled" in log and reason in log, f"the log does not blame {reason}:\n{log}")


STEPS = {
    step.__name__: step
    for step in (
        *(wheel, oldest, sdist, git, pure, fallback, caches, leftovers, mixed, frozen),
        *(manylinux, clang, gil, elsewhere, arm),
    )
}
