"""Exactly which files the sdist, the wheel and an install hold."""

import csv
import re
import runpy
import tarfile
import zipfile

from workshop import CHECKOUT, expect

_TO_BUILD = {"MANIFEST.in", "PKG-INFO", "README.md", "pyproject.toml", "setup.cfg", "setup.py"}
_TO_BUILD.add("tools/amalgamate.py")
_STUBBED = runpy.run_path(str(CHECKOUT / "tools/amalgamate.py"))["STUBBED"]


def check_sdist(path):
    with tarfile.open(path) as archive:
        names = {member.name.split("/", 1)[1] for member in archive if member.isfile()}
    names = {name for name in names if not name.startswith(("lwshm.egg-info/", "LICEN"))}
    _compare(path.name, names, _TO_BUILD | _sources("*.py", "py.typed", "*.pxd", "*.h"))


def check_wheel(path):
    with zipfile.ZipFile(path) as archive:
        _check_package(path.name, archive.namelist(), compiled=True, requested=False)
        for name in _sources("*.py"):
            same = archive.read(name) == (CHECKOUT / name).read_bytes()
            expect(same, f"{path.name} is out of date: its {name} is not the checkout's")


def check_install(info, compiled, requested):
    names = [row[0] for row in csv.reader((info / "RECORD").read_text().splitlines())]
    _check_package("the install", names, compiled, requested)
    (tag,) = re.findall(r"^Tag: (.*)", (info / "WHEEL").read_text(), re.MULTILINE)
    pattern = r"cp3\d+-cp3\d+-(many)?linux_\w+" if compiled else r"cp3\d+-none-any"
    expect(re.fullmatch(pattern, tag), f"the wheel's tag is {tag}, which is not like {pattern}")


def _check_package(title, names, compiled, requested):
    names = {name for name in names if not re.match(r"\.\./|lwshm-[^/]*-info/|.*\.pyc$", name)}
    wanted = _sources("*.py", "py.typed", "include/*")
    wanted |= {"lwshm/pure_requested"} if requested else set()
    wanted |= {f"lwshm/{name.replace('.', '/')}.pyi" for name in _STUBBED}
    if compiled:
        wanted.add("lwshm/_compiled.so")
        names = {re.sub(r"\..*\.so$", ".so", name) for name in names}
    _compare(title, names, wanted)


def _sources(*patterns):
    paths = (path for pattern in patterns for path in (CHECKOUT / "lwshm").rglob(pattern))
    return {path.relative_to(CHECKOUT).as_posix() for path in paths}


def _compare(title, names, wanted):
    expect(names >= wanted, f"{title} lacks {sorted(wanted - names)}")
    expect(names <= wanted, f"{title} should not hold {sorted(names - wanted)}")
