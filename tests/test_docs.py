"""The README's example runs, and what the docs point to exists."""

import re
from pathlib import Path

from support import run_python

ROOT = Path(__file__).resolve().parent.parent


def test_the_readmes_example_runs(name):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    result = run_python(example.replace('"shop"', repr(name)))
    assert (result.returncode, result.stderr) == (0, "")
    assert Path("accounts.bin").read_bytes()[17 * 64 + 8] == 1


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
