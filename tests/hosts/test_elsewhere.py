"""Systems and interpreters that lwshm cannot work on. The systems are only imitated."""

import os
import sysconfig

import pytest

from helpers import ROOT
from helpers.processes import run_python
from helpers.sync import run_cleanly


@pytest.mark.parametrize("system", ["old-glibc", "macos", "windows"])
def test_another_system_gets_the_originals_and_is_refused_a_segment(system):
    run_cleanly("elsewhere.py", system)


@pytest.mark.parametrize(
    "call", ["lwshm.Segment()", "lwshm.sync.Lock()", "lwshm.sync.get_context().Queue()"]
)
def test_the_portable_build_is_refused_without_the_gil(call):
    is_real = sysconfig.get_config_var("Py_GIL_DISABLED")
    imitation = "" if is_real else "import sys; sys._is_gil_enabled = lambda: False; "
    variables = {"LWSHM_PURE": "1"} | ({"PYTHON_GIL": "0"} if is_real else {})
    outcome = run_python(f"{imitation}import lwshm.sync; {call}", env={**os.environ, **variables})
    assert "LwshmError: this build of lwshm needs the GIL" in outcome.stderr


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_only_an_install_on_linux_compiles(platform):
    source = f"""
        import runpy, sys, setuptools.command.bdist_wheel, setuptools.command.build_ext
        sys.platform = {platform!r}
        print(runpy.run_path({str(ROOT / "setup.py")!r})["PURE"])
    """
    outcome = run_python(source, env={**os.environ, "LWSHM_PURE": "0"})
    assert outcome.stdout == f"{platform != 'linux'}\n", outcome.stderr
