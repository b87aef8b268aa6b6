"""Programs keep working: each release's examples and samples, on today's code."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from releases import CACHE, RELEASES

from helpers.pages import blocks, run_apart


def files(*patterns, having=None):
    found = {
        f"{release}-{path.name}": path
        for release in RELEASES
        for pattern in patterns
        for path in sorted(release.source.glob(pattern))
        if not having or blocks(path, having)
    }
    assert found, f"no release has {patterns}"
    return pytest.mark.parametrize("path", found.values(), ids=list(found))


@pytest.fixture(autouse=True)
def _on_todays_code(new, monkeypatch):
    for variable, value in new.variables.items():
        monkeypatch.setenv(variable, value)


@files("examples/*.py")
def test_an_example_runs(path):
    command = [sys.executable, "-W", "error", path]
    outcome = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert outcome.stdout


@files("README.md", "docs/**/*.md", having="python")
def test_a_pages_samples_run(fork, path):
    Path("sample.py").write_text("\n\n".join(blocks(path, "python")))
    assert run_apart(fork, sys.executable, "sample.py") == (0, "")


@files("docs/**/getting-started.md")
def test_the_first_shell_session_runs(fork, path):
    assert run_apart(fork, "sh", "-ec", blocks(path, "sh")[0]) == (0, "")


@pytest.mark.parametrize("kind", ["Queue", "JoinableQueue", "SimpleQueue", "Pool"])
def test_a_parent_that_outlasts_an_upgrade_hears_from_a_worker_of_todays_code(old, new, kind):
    program = Path(__file__).with_name("upgraded_worker.py")
    command = [sys.executable, program, kind, new.variables["LWSHM_PURE"]]
    outcome = subprocess.run(
        command, env=os.environ | old.variables, capture_output=True, text=True, timeout=100
    )
    assert (outcome.returncode, outcome.stderr) == (0, "")
    parent, worker = map(Path, outcome.stdout.splitlines())
    assert parent.is_relative_to(CACHE)
    assert not worker.is_relative_to(CACHE)
