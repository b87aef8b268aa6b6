"""A scratch folder outside the checkout, and the commands, copies and compilers made in it."""

import functools
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import interpreters

CHECKOUT = Path(__file__).resolve().parents[2]
SAMPLES = Path(__file__).resolve().parent / "samples"
TIME_LIMIT = 1200  # seconds; enough for a compile on a busy host
_NOT_INHERITED = ("LWSHM_", "PYTHON", "MYPY", "GIT_DIR", "GIT_INDEX", "GIT_WORK", "VIRTUAL_ENV")


class CheckFailed(Exception):
    pass


class Lacking(Exception):
    """An interpreter or a tool is not installed."""


def expect(condition, problem):
    if not condition:
        raise CheckFailed(problem)


class Workshop:
    def __init__(self, directory, dist, pythons):
        self.directory = directory
        self._dist = dist
        self._given = interpreters.given(pythons)
        self.lacking = []
        self._environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(_NOT_INHERITED)},
            "CFLAGS": "-O0",  # a third of the time; the wheel is what shows the optimised build
            "PIP_CACHE_DIR": str(directory / "pip-cache"),
            "UV_CACHE_DIR": str(directory / "uv-cache"),
        }

    @property
    def wheel(self):
        return self._only("*.whl")

    @property
    def sdist(self):
        return self._only("*.tar.gz")

    @functools.cached_property
    def others(self):
        """Interpreters of the other versions."""
        declared = re.findall(r"Python :: (3\.\d+)", (CHECKOUT / "pyproject.toml").read_text())
        found = [
            self.python(version) for version in declared if version != interpreters.THIS.version
        ]
        return list(filter(None, found))

    def python(self, version):
        found = self._given.get(version) or interpreters.find(version)
        if found is None:
            self.report_lack(f"Python {version}")
        return found

    def require(self, *programs):
        if absent := [name for name in programs if not shutil.which(name)]:
            raise Lacking(" and ".join(absent))

    def report_lack(self, what):
        print(f"  NOT CHECKED: {what} was not found", flush=True)
        self.lacking.append(what)

    def run(self, *command, status=0, cwd=None, **variables):
        command = list(map(str, command))
        try:
            result = subprocess.run(
                command,
                cwd=cwd or self.directory,
                env=self._environment | variables,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=TIME_LIMIT,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CheckFailed(error) from None
        expect(
            result.returncode == status,
            f"`{shlex.join(command)}` gave status {result.returncode}, not {status}:\n"
            + result.stdout
            + result.stderr,
        )
        return result

    def new_folder(self):
        return Path(tempfile.mkdtemp(dir=self.directory))

    def copy_of_sdist(self):
        """At a new path, for which no cache has a wheel."""
        return Path(shutil.copy(self.sdist, self.new_folder()))

    def copy_of_checkout(self):
        """The files that git tracks, as they are now."""
        copy = self.new_folder()
        for name in self.run("git", "ls-files", "-z", cwd=CHECKOUT).stdout.split("\0"):
            if (CHECKOUT / name).is_file():
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(CHECKOUT / name, copy / name)
        return copy

    def git_url(self):
        copy = self.copy_of_checkout()
        git = functools.partial(
            self.run, "git", cwd=copy, GIT_CONFIG_GLOBAL=os.devnull, GIT_CONFIG_NOSYSTEM="1"
        )
        git("init")
        git("add", ".")
        git("-c", "user.name=dist-check", "-c", "user.email=", "commit", "-m", "Copy")
        return f"git+{copy.as_uri()}"

    def no_compiler(self):
        """Variables under which no program can be found, for lwshm or for what it depends on."""
        return {"PATH": str(self.new_folder()), "CC": "cc"}

    def altered_compiler(self, shell):
        """Variables under which these shell lines run first, and may change the arguments."""
        real = os.environ.get("CC") or sysconfig.get_config_var("CC")
        script = self.new_folder() / "cc"
        script.write_text(f'#!/bin/sh\n{shell}\nexec {real} "$@"\n')
        script.chmod(0o755)
        return {"CC": str(script)}

    def _only(self, pattern):
        found = list(self._dist.glob(pattern))
        expect(len(found) == 1, f"{self._dist} should hold one {pattern}, and has {len(found)}")
        return found[0]
