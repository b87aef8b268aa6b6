"""The releases that today's code must work with, and each one's files, taken from git history."""

import os
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / "build" / "compat"


class Unavailable(Exception):
    pass


@dataclass(frozen=True)
class Release:
    commit: str
    format: int

    def __str__(self):
        return self.commit[:7]

    @property
    def source(self):
        """Its tree, which is also its portable build."""
        return CACHE / str(self) / "source"

    @property
    def compiled(self):
        return CACHE / str(self) / sysconfig.get_config_var("SOABI")

    def export(self):
        _run(
            ["git", "cat-file", "-e", f"{self.commit}^{{commit}}"],
            f"this clone lacks commit {self}, a release to compare with. A shallow clone needs "
            "`git fetch --unshallow`, and an archive must be replaced by a clone",
        )
        _make(self.source, self._unpack)

    def compile(self):
        _make(self.compiled, self._install)

    def _unpack(self, folder):
        archive = _run(["git", "archive", self.commit], f"cannot export {self}")
        folder.mkdir()
        _run(["tar", "-x", "-C", folder], f"cannot unpack {self}", input=archive)

    def _install(self, folder):
        """Without its dependencies: both builds borrow today's."""
        print(f"Compiling release {self}; this takes about a minute, once.", flush=True)
        source = folder.with_name("source")
        self._unpack(source)
        pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder]
        _run([*pip, source], f"cannot install {self}", env=os.environ | {"LWSHM_PURE": "0"})
        if not any(folder.rglob("*.so")):
            raise Unavailable(f"release {self} did not compile. Is there a C compiler?")


RELEASES = [
    Release("74055b444d536fe52829f7a97b8e357b35d9e126", format=1),  # 0.1.0
    Release("4d22bf6434f0e38e83a55b32d2e4a474cce209fc", format=1),  # 0.2.0
]


def _make(folder, fill):
    """Whole or not at all, so that an interrupted run leaves nothing that looks finished."""
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            fill(Path(scratch, "draft"))
            Path(scratch, "draft").rename(folder)


def _run(command, problem, **options):
    try:
        result = subprocess.run(command, cwd=ROOT, capture_output=True, **options)
    except OSError as error:
        raise Unavailable(f"{problem}: {error}") from None
    if result.returncode:
        raise Unavailable(f"{problem}.\n{result.stderr.decode(errors='replace')}")
    return result.stdout
