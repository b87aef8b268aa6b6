"""The manual's code samples run, and what it points to exists."""

import re
import sys
from pathlib import Path

import pytest

import lwshm

from helpers import ROOT
from helpers.pages import blocks, run_apart

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_samples_run(fork, page, monkeypatch):
    if "import numba" in page.read_text():
        pytest.importorskip("llvmlite")  # which comes with Numba, and is far quicker to import
        monkeypatch.setenv("NUMBA_DISABLE_JIT", str(int(not lwshm.compiled)))
    Path("sample.py").write_text("\n\n".join(blocks(page, "python")))
    assert run_apart(fork, sys.executable, "sample.py") == (0, "")


def test_the_first_shell_session_runs(fork):
    [script] = blocks(ROOT / "docs/manual/getting-started.md", "sh")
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


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    listed = re.findall(r"\]\(([\w/-]+\.md)\)", index.read_text())
    assert {index.parent / page for page in listed} == set(PAGES[1:]) - {index}


def test_the_papers_table_names_real_functions_and_tests():
    page = (ROOT / "docs/internals/paper.md").read_text()
    tests = re.findall(r"`(\w+/test_\w+\.py)::(\w+)`", page)
    functions = re.findall(r"`((?:\w+/)?[a-z_]+)\.(?:\w+\.)?(?!py`)(\w+)`", page)
    assert tests
    assert functions
    for file, test in tests:
        assert f"def {test}(" in (ROOT / "tests" / file).read_text()
    for module, function in functions:
        source = (ROOT / "lwshm" / f"{module}.py").read_text()
        assert re.search(rf"(def|class) {function}\b", source), f"{module}.{function}"
