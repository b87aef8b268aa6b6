"""Running the code samples of a page."""

import os
import re
import subprocess
import sys
from pathlib import Path

from helpers.storage import with_own_tmpfs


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
