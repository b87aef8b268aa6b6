"""Systems and interpreters that lwshm cannot work on. The systems are only imitated."""

import os
import sysconfig

import pytest

from helpers.processes import run_python
from helpers.sync import run_cleanly


@pytest.mark.parametrize("system", ["old-glibc", "macos", "windows"])
def test_another_system_gets_the_originals_and_is_refused_a_segment(system):
    run_cleanly("elsewhere.py", system)


@pytest.mark.parametrize(
    "call", ["lwshm.Segment()", "lwshm.sync.Lock()", "lwshm.sync.get_context().Queue()"]
)
def test_an_interpreter_without_the_gil_is_refused(call):
    is_real = sysconfig.get_config_var("Py_GIL_DISABLED")
    imitation = "" if is_real else "import sys; sys._is_gil_enabled = lambda: False; "
    variables = {"PYTHON_GIL": "0"} if is_real else {}
    outcome = run_python(f"{imitation}import lwshm.sync; {call}", env={**os.environ, **variables})
    assert "LwshmError: lwshm needs the GIL" in outcome.stderr
