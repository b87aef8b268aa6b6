"""`make wheels`: a manylinux wheel for each version of Python that the metadata names."""

import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from interpreters import THIS
from options import where_to_look
from venvs import Venv
from workshop import CheckFailed, Workshop, expect


def build_all(workshop, flags):
    """Each interpreter, with lwshm's wheel for it."""
    pythons = [THIS, *workshop.others]
    with ThreadPoolExecutor(os.cpu_count()) as builders:
        wheels = builders.map(lambda python: _build_lwshm(workshop, python, flags), pythons)
        yield from zip(pythons, wheels, strict=True)


def _build_lwshm(workshop, python, flags):
    source = workshop.copy_of_sdist()
    plain, tagged = workshop.new_folder(), workshop.new_folder()
    compiler = os.environ.get("CC", "cc")
    # An interpreter's own link command can write the path of its installation into the wheel.
    variables = {"CC": compiler, "LDSHARED": f"{compiler} -shared", "CFLAGS": flags}
    pip = [Venv(workshop, "pip", python).python, "-m", "pip"]
    workshop.run(*pip, "wheel", "--no-deps", "--no-cache-dir", "-w", plain, source, **variables)
    (wheel,) = plain.iterdir()
    expect("none-any" not in wheel.name, f"{source} did not compile for Python {python.version}")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for patchelf
    workshop.run(sys.executable, "-m", "auditwheel", "repair", "-w", tagged, wheel, PATH=path)
    (wheel,) = tagged.iterdir()
    expect("manylinux" in wheel.name, f"auditwheel made {wheel.name}")
    return wheel


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@where_to_look
def main(folder, dist, pythons):
    """Build the wheels into FOLDER, from the sdist."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="wheels-") as directory:
        workshop = Workshop(Path(directory), dist, pythons)
        try:
            for _, built in build_all(workshop, "-O3 -DNDEBUG"):
                print(shutil.copy(built, folder), flush=True)
        except CheckFailed as failure:
            sys.exit(str(failure))
    if workshop.lacking:
        sys.exit(f"Some wheels are missing, for lack of {', '.join(workshop.lacking)}")


if __name__ == "__main__":
    main()
