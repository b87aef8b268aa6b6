"""Draws docs/figures/top.svg: the real `lwshm top`, on a pseudo-terminal, watching real workers."""

import contextlib
import fcntl
import html
import itertools
import os
import pty
import select
import signal
import struct
import subprocess
import sys
import tempfile
import termios
import time
from pathlib import Path

import pyte

import lwshm

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "figures" / "top.svg"
SEGMENT = "shop"
COLUMNS, LINES = 96, 26
BETWEEN_ARRIVALS = 0.6  # seconds, so that the waits differ
TIME_LIMIT = 30  # seconds

# Each worker's script, and the lock that it asks for, in order of arrival.
ARRIVALS = [
    ("reindex.py", "stock.writer"),
    ("report.py", "stock.reader"),
    ("checkout.py", "orders"),
    ("refund.py", "rows[17]"),
    ("checkout.py", "stock.reader"),
    ("checkout.py", "rows[17]"),
    ("train.py", "gpu"),
    ("checkout.py", "orders"),
    ("invoice.py", "orders"),
    ("export.py", "orders"),
    ("thumbnails.py", "gpu"),
]
STOPPED, KILLED = "reindex.py", "backup.py"
WORKER = f"""
import lwshm
shop = lwshm.Segment({SEGMENT!r})
orders, stock, backup = shop.mutex("orders"), shop.rwlock("stock"), shop.mutex("backup")
rows, gpu = shop.mutexes("rows", 1000), shop.semaphore("gpu", 2)
with eval(input()):
    input()
"""

CELL_WIDTH, CELL_HEIGHT, FONT_SIZE, MARGIN = 8.4, 19, 14, 16
FONTS = "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace"
BACKGROUND = "#1b1e24"
COLOURS = {"default": "#d7dae0", "red": "#ff7b72", "brown": "#e3b341", "magenta": "#d2a8ff"}


def main():
    if os.path.lexists(f"/dev/shm/lwshm.{SEGMENT}"):
        sys.exit(f"this needs the name {SEGMENT!r}, which a segment has already")
    with contextlib.ExitStack() as cleanup:
        stage = Stage(cleanup)
        workers = {script: stage.start(script, lock) for script, lock in ARRIVALS}
        workers[STOPPED].send_signal(signal.SIGSTOP)
        stage.start(KILLED, "backup").kill()
        screen = stage.watch()
    PICTURE.write_text("\n".join(svg_of(screen)) + "\n")
    print(f"wrote {PICTURE}")


class Stage:
    """Runs `python SCRIPT` in a scratch directory, so that no command line shows a path."""

    def __init__(self, cleanup):
        self.cleanup = cleanup
        self.directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.segment = cleanup.enter_context(lwshm.Segment(SEGMENT))
        cleanup.callback(self.segment.unlink)

    def launch(self, *arguments, **streams):
        environment = {"PATH": str(Path(sys.executable).parent), "TERM": "xterm", "PYTHONUTF8": "1"}
        command = [Path(sys.executable).name, *arguments]
        process = subprocess.Popen(command, cwd=self.directory, env=environment, **streams)
        self.cleanup.enter_context(process)
        self.cleanup.callback(process.kill)
        return process

    def start(self, script, lock):
        (self.directory / script).write_text(WORKER)
        worker = self.launch(script, stdin=subprocess.PIPE, bufsize=0)
        worker.stdin.write(f"{lock}\n".encode())
        deadline = time.monotonic() + TIME_LIMIT
        while worker.pid not in self.pids():
            assert time.monotonic() < deadline, f"{script} never asked for its lock"
            time.sleep(BETWEEN_ARRIVALS)
        return worker

    def pids(self):
        locks = self.segment.snapshot().locks
        return {party.pid for lock in locks for party in lock.holders + lock.waiters}

    def watch(self):
        ours, theirs = pty.openpty()
        self.cleanup.callback(os.close, ours)
        fcntl.ioctl(ours, termios.TIOCSWINSZ, struct.pack("4H", LINES, COLUMNS, 0, 0))
        self.launch("-m", "lwshm", "top", SEGMENT, stdin=theirs, stdout=theirs)
        os.close(theirs)
        screen = pyte.Screen(COLUMNS, LINES)
        stream = pyte.ByteStream(screen)
        while not any("q quits" in line for line in screen.display):
            assert select.select([ours], [], [], TIME_LIMIT)[0], "top drew nothing"
            stream.feed(os.read(ours, 1 << 16))
        return screen


def svg_of(screen):
    lines = len("\n".join(screen.display).rstrip().splitlines())
    width, height = round(COLUMNS * CELL_WIDTH + 2 * MARGIN), lines * CELL_HEIGHT + 2 * MARGIN
    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="{FONTS}" font-size="{FONT_SIZE}" role="img">'
    )
    yield f"<title>lwshm top {SEGMENT}: who holds and who awaits each lock</title>"
    yield f'<rect width="{width}" height="{height}" rx="8" fill="{BACKGROUND}"/>'
    for line in range(lines):
        yield from words_of([screen.buffer[line][column] for column in range(COLUMNS)], line)
    yield "</svg>"


def words_of(cells, line):
    """Each word is placed and sized, so the columns line up in whatever font the reader has."""
    column = 0
    y = MARGIN + line * CELL_HEIGHT + FONT_SIZE
    for (blank, colour, bold), run in itertools.groupby(
        cells, lambda cell: (cell.data == " ", cell.fg, cell.bold)
    ):
        word = "".join(cell.data for cell in run)
        if not blank:
            weight = ' font-weight="bold"' if bold else ""
            yield (
                f'<text x="{MARGIN + column * CELL_WIDTH:.1f}" y="{y}" fill="{COLOURS[colour]}"'
                f'{weight} textLength="{len(word) * CELL_WIDTH:.1f}">{html.escape(word)}</text>'
            )
        column += len(word)


if __name__ == "__main__":
    main()
