"""The joining of modules, on a package of two, and that a patch which misses stops the build."""

import re
import runpy
from pathlib import Path

import pytest

from helpers import ROOT

TOOL = runpy.run_path(str(ROOT / "tools/amalgamate.py"))
FILES = {
    "_memory/layout.py": "SIZE = 4\ndef twice(n: int) -> int:\n    return n * 2\n",
    "_system/machine.pxd": "",
    "low.py": """\
class Box:
    size: int
    def peek(self) -> int:
        return self.size
    def show(self) -> int:
        "Its size."
        return self.peek()
def step(n: int) -> int:
    return n + 1
def make(kind: type) -> object:
    return machine.blank(Box), machine.blank(kind)
""",
    "low.pxd": """\
@cython.freelist(4)
cdef class Box:
    cdef int size
    @cython.final
    cdef int peek(self)
cdef inline int step(int n)
""",
    "high.py": "from . import low\ndef run(step):\n    return low.step(step)\n",
    "high.pxd": "cpdef run(step)\n",
}
C = """\
static const char* const __pyx_f[] = {"joined.py",};
static int __pyx_f_5lwshm_9_compiled_low__step(int n) { __PYX_ERR(0, LINE, error) }
"lwshm._compiled.Box", "lwshm._compiled.low__step"
static PyObject *__pyx_pw_5lwshm_9_compiled_1load_low(PyObject *self); /*proto*/
static PyObject *__pyx_pw_5lwshm_9_compiled_1load_low(PyObject *self,
#if CYTHON_METH_FASTCALL
PyObject *const *args
#endif
) {}
static PyObject *__pyx_pw_5lwshm_9_compiled_3high__run(PyObject *self) {}
static PyObject *__pyx_gb_5lwshm_9_compiled_2generator(PyObject *self) /* body */
{}
static PyObject *__pyx_getprop_5lwshm_9_compiled_3Box_size(PyObject *self) {}
static int __pyx_setprop_5lwshm_9_compiled_3Box_size(PyObject *self) {}
find_code_object(c_line ? -c_line : py_line);
"""


@pytest.fixture(autouse=True)
def _package(_outside_the_source_tree):
    for name, text in FILES.items():
        Path("lwshm", name).parent.mkdir(parents=True, exist_ok=True)
        Path("lwshm", name).write_text(text)


def joined():
    amalgam = TOOL["Amalgam"]()
    source = amalgam.write(Path("out"))
    return amalgam, source.read_text(), source.with_suffix(".pxd").read_text()


def patched(code):
    amalgam, source, _ = joined()
    line = source.split("\n").index("    return n + 1") + 1
    return amalgam.patched(code.replace("LINE", str(line)), {"lwshm.high"}, True)


def test_globals_get_their_module_as_a_prefix():
    _, source, declarations = joined()
    assert "def high__run(step):\n    return low__step(step)" in source
    assert "cdef int low__step(int n)" in declarations
    assert "cpdef high__run(step)" in declarations


def test_what_cython_needs_is_written_into_the_source():
    _, source, _ = joined()
    assert "@cython.freelist(4)\n@cython.cclass\nclass Box:" in source
    assert "@cython.final\n    def peek(self):" in source
    assert "Box.__new__(Box), machine.blank(kind)" in source
    assert 'SIZE "4ULL"' in Path("out/lwshm/_memory/layout.pxd").read_text()


def test_the_c_is_inlined_and_names_its_source():
    code = patched(C)
    assert "static LWSHM_INLINE int __pyx_f_" in code
    assert '{"joined.py","lwshm/low.py","lwshm/high.py",}' in code
    assert "__PYX_ERR(1, 9," in code
    assert '"lwshm.low.Box", "lwshm.low.step"' in code


def test_every_entry_is_guarded_and_only_cold_code_is_unoptimised():
    code = patched(C)
    assert code.count("{ LWSHM_ONE_AT_A_TIME") == 5
    unoptimised = re.findall(r"LWSHM_UNOPTIMISED .*_compiled_\d(\w+)", code)
    assert unoptimised == ["load_low", "load_low", "high__run"]


@pytest.mark.parametrize(
    "text",
    [
        *("static int", "__pyx_f[]", "__PYX_ERR", "lwshm._compiled.Box", "lwshm._compiled"),
        *("__pyx_gb_", "(PyObject *self) {}\nstatic PyObject *__pyx_gb", "-c_line : py_line"),
    ],
)
def test_c_of_another_shape_is_refused(text):
    with pytest.raises(ValueError, match="could not match the C"):
        patched(C.replace(text, "other"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("@cython.freelist(4)\n", "@cython.freelist(4)\n@cython.final\n"),
        ("cdef int peek", "cpdef int peek"),
        ("int step(", "int stride("),
        ("int step(", "int step ("),
    ],
)
def test_a_declaration_that_would_be_missed_is_refused(old, new):
    Path("lwshm/low.pxd").write_text(FILES["low.pxd"].replace(old, new))
    with pytest.raises(ValueError, match=r"could not match .* in lwshm.low's .pxd"):
        joined()


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("class Box: pass\ndef run(step): pass", "names of their own"),
        ("from math import pi\ndef run(step=pi): pass", "before it is imported"),
    ],
)
def test_what_cannot_be_joined_is_refused(source, problem):
    Path("lwshm/high.py").write_text(source)
    with pytest.raises(ValueError, match=problem):
        joined()
