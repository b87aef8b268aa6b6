"""The CPU time of a clean build, beside the first release's."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from results import Row

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "74055b4"  # the last with a shared object for each module


def run(segment, directory):
    then, now = directory / "release", directory / "today"
    then.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", then], input=archive.stdout, check=True)
    shutil.copytree(ROOT, now, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))
    theirs, ours = build_seconds(then), build_seconds(now)
    yield Row("CPU time of a clean build", "release 0.1.0", theirs, "s", 1)
    yield Row("CPU time of a clean build", "lwshm", ours, "s", theirs / ours)


def build_seconds(source):
    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    environment = {name: value for name, value in os.environ.items() if name != "LWSHM_PURE"}
    command = [sys.executable, "setup.py", "build"]
    subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
    assert any(source.glob("build/**/*.so")), f"{source.name} did not compile"
    return spent() - before
