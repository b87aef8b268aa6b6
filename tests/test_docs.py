"""The manual's code samples run, and what it points to exists."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from storage import with_own_tmpfs

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_apart(fork, *command):
    """With a /dev/shm of its own, since the samples use names that someone may really have."""

    def run():
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        environment = {**os.environ, "PATH": path}
        result = subprocess.run(command, capture_output=True, text=True, env=environment)
        return result.returncode, result.stderr

    return with_own_tmpfs(fork, run, "size=256m")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_samples_run(fork, page):
    Path("sample.py").write_text("\n\n".join(blocks(page, "python")))
    assert run_apart(fork, sys.executable, "sample.py") == (0, "")


def test_the_first_shell_session_runs(fork):
    [script] = blocks(ROOT / "docs" / "getting-started.md", "sh")
    assert run_apart(fork, "sh", "-ec", script) == (0, "")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name} has no #{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_papers_table_names_real_functions_and_tests():
    page = (ROOT / "docs" / "paper.md").read_text()
    tests = re.findall(r"`(test_\w+\.py)::(\w+)`", page)
    functions = re.findall(r"`([a-z]+)\.(?:\w+\.)?(\w+)`", page)
    assert tests
    assert functions
    for file, test in tests:
        assert f"def {test}(" in (ROOT / "tests" / file).read_text()
    for module, function in functions:
        assert re.search(
            rf"(def|class) {function}\b", (ROOT / "lwshm" / f"{module}.py").read_text()
        )
