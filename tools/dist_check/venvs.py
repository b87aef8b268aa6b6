"""An empty venv, what pip or uv installs into it, and which build that turns out to be."""

import ast
import functools
import sys
from enum import Enum

import contents
from interpreters import THIS
from workshop import expect

WARNING = "is not compiled"
_UV_NAMES = {  # of pip's settings, with what uv puts between several values
    "index-url": ("UV_DEFAULT_INDEX", " "),
    "extra-index-url": ("UV_INDEX", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "cert": ("SSL_CERT_FILE", " "),
}


class Build(Enum):
    COMPILED = "compiled"
    REQUESTED = "portable and quiet"
    FALLEN_BACK = "portable and loud"


class Venv:
    def __init__(self, workshop, installer, python=THIS):
        self._workshop = workshop
        self._installer = installer
        self.interpreter = python
        self._directory = workshop.new_folder()
        self.python = self._directory / "bin" / "python"
        self._site = self._directory / "lib" / f"python{python.version}" / "site-packages"
        options = ["--without-pip"] if installer == "uv" else []
        workshop.run(python.path, "-m", "venv", *options, self._directory)

    def __str__(self):
        return f"{self._installer} on {self.interpreter.version}"

    def install(self, *arguments, **variables):
        """Gives all that the installer and the build printed."""
        if self._installer == "uv":
            command = [sys.executable, "-m", "uv", "pip", "install", "--python", self.python]
            variables = _pips_settings_for_uv(self._workshop) | variables
        else:
            command = [self.python, "-m", "pip", "install", "--no-compile"]
        result = self._workshop.run(*command, "--verbose", *arguments, **variables)
        return result.stdout + result.stderr

    def version_of(self, package):
        ask = f"from importlib.metadata import version; print(version({package!r}))"
        return self._workshop.run(self.python, "-c", ask).stdout.strip()

    def check(self, build):
        """That this is the build installed, whole and rightly labelled, and that the demo runs."""
        run = self._workshop.run
        (info,) = self._site.glob("lwshm-*.dist-info")
        contents.check_install(info, build is Build.COMPILED, build is Build.REQUESTED)
        run(self.python, "-W", "error", "-c", "import lwshm")  # only a use may warn
        demo = run(self._directory / "bin" / "lwshm", "demo")
        word = "compiled" if build is Build.COMPILED else "portable"
        expect(f"on the {word} build" in demo.stdout, f"not the {word} build:\n{demo.stdout}")
        if build is Build.FALLEN_BACK:
            expect(demo.stderr.count(WARNING) == 1, f"it should warn once:\n{demo.stderr}")
        else:
            expect(not demo.stderr, f"it should be quiet:\n{demo.stderr}")
        return f"{self}: {build.value}"


@functools.cache
def _pips_settings_for_uv(workshop):
    """uv reads none of pip's configuration, which may name the only index within reach."""
    listing = workshop.run(sys.executable, "-m", "pip", "config", "list").stdout
    settings = dict(line.split("=", 1) for line in listing.splitlines())
    variables = {"UV_INDEX_STRATEGY": "unsafe-best-match"}  # choose among them as pip does
    for section in ("global", "install", ":env:"):  # the last prevails
        for name, (variable, separator) in _UV_NAMES.items():
            if value := settings.get(f"{section}.{name}"):
                variables[variable] = separator.join(ast.literal_eval(value).split())
    return variables
