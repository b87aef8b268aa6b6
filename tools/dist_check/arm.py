"""aarch64, by Debian's cross compiler and qemu-user. The emulator keeps the host's memory order."""

import shlex
import sys
from pathlib import Path

import atomics_emitted
from workshop import CHECKOUT, Lacking

TOOLS = "aarch64-linux-gnu-"
PACKAGES = [
    "click",
    "hypothesis",
    "numpy",
    "psutil",
    "pytest",
    "pytest-timeout",
    "pytest-xdist",
    "rich",
]
# qemu-user aborts when the child of a process with threads starts one. These tests do not.
TESTS = [
    "locks/test_contract.py",
    "structures/test_hash_table.py",
    "structures/test_linked_list.py",
    "faults/test_deaths.py::test_the_first_in_line_follows_a_killed_holder_that_nobody_reaps",
    "faults/test_deaths.py::test_a_single_try_lock_gets_past_a_killed_holder",
    "faults/test_deaths.py::test_a_holders_living_child_does_not_keep_its_lock",
    "sync/test_queues.py::test_a_killed_producer_leaves_only_whole_messages[10-SimpleQueue]",
    "sync/test_queues.py::test_a_killed_consumer_loses_at_most_what_it_was_receiving[SimpleQueue]",
]
_MAIN = (
    "#include <Python.h>\nint main(int argc, char **argv) { return Py_BytesMain(argc, argv); }\n"
)


def arm(workshop):
    """compiling for aarch64, the atomics in that, and some tests under qemu-user"""
    workshop.require(f"{TOOLS}gcc", f"{TOOLS}objdump")
    headers = sorted(Path("/usr/include/aarch64-linux-gnu").glob("python3.*"))
    if not headers:
        raise Lacking("libpython3-dev:arm64")
    name = headers[-1].name
    yield atomics_emitted.check_each_function(workshop, TOOLS, f"/usr/include/{name}")
    site = workshop.new_folder()
    yield atomics_emitted.check_extension(workshop, TOOLS, _compile(workshop, name, site))

    workshop.require("qemu-aarch64")
    if not Path("/usr/lib/aarch64-linux-gnu/libstdc++.so.6").exists():  # for NumPy
        raise Lacking("libstdc++6:arm64")
    platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
    options = [f"--python-version={name.removeprefix('python')}", "--only-binary=:all:"]
    options += [*platforms, "--platform=manylinux2014_aarch64", f"--target={site}"]
    # pip would judge a marker by its own version of Python.
    is_old = int(name.removeprefix("python3.")) < 14
    packages = [*PACKAGES, "posix_ipc"] if is_old else PACKAGES
    workshop.run(sys.executable, "-m", "pip", "install", *options, *packages)
    python = _emulated_python(workshop, name, site)
    demo = workshop.run(python, "-m", "lwshm", "demo").stdout
    yield demo.splitlines()[0]
    tests = [CHECKOUT / "tests" / each for each in TESTS]
    outcome = workshop.run(python, "-m", "pytest", "-q", "-n2", "-pno:cacheprovider", *tests)
    yield outcome.stdout.splitlines()[-1]


def _compile(workshop, name, site):
    variables = {"CC": f"{TOOLS}gcc", "LDSHARED": f"{TOOLS}gcc -shared"}
    variables["CFLAGS"] = f"-O3 -DNDEBUG -I/usr/include/{name}"  # ahead of this Python's headers
    command = [sys.executable, "setup.py", "build", f"--build-lib={site}"]
    workshop.run(*command, cwd=workshop.copy_of_checkout(), **variables)
    (extension,) = site.glob("lwshm/_compiled.*.so")
    return extension.rename(extension.with_name("_compiled.so"))


def _emulated_python(workshop, name, site):
    """A script, which is its own `sys.executable`. Debian's arm64 program would oust the host's."""
    folder = workshop.new_folder()
    (folder / "main.c").write_text(_MAIN)
    program, script = folder / "main", folder / "python"
    workshop.run(
        f"{TOOLS}gcc", f"-I/usr/include/{name}", folder / "main.c", f"-l{name}", "-o", program
    )
    setting = f"PYTHONHOME=/usr PYTHONPATH={shlex.quote(str(site))}"
    script.write_text(
        f'#!/bin/sh\n{setting} exec qemu-aarch64 -0 "$0" {shlex.quote(str(program))} "$@"\n'
    )
    script.chmod(0o755)
    return script
