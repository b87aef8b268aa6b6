"""Borrowing the whole terminal, and giving it back as it was."""

import contextlib
import enum
import os
import select
import signal
import sys
import termios
import tty
from collections.abc import Iterator

from rich.console import Console, RenderableType
from rich.segment import SegmentLines

from . import output

_KEYBOARD = 0
_QUIT_KEYS = frozenset(b"qQ")
_USUAL_SIZE = os.terminal_size((80, 24))  # for a terminal that does not know its own
# These end or stop the process. After SIGCONT, a shell may have reset the terminal.
_LEAVING = (
    signal.SIGINT,
    signal.SIGTERM,
    signal.SIGHUP,
    signal.SIGQUIT,
    signal.SIGTSTP,
    signal.SIGCONT,
)


class Event(enum.Enum):
    REDRAW = enum.auto()
    QUIT = enum.auto()
    SIGNAL = enum.auto()  # leave the `with` block, and it takes effect


class Terminal:
    """Inside `with`, signals are only noted. They act once the terminal has been restored."""

    def __enter__(self) -> "Terminal":
        self._noted: list[int] = []
        self._keyboards = [_KEYBOARD] if os.isatty(_KEYBOARD) else []
        self._console = Console(
            force_terminal=True, color_system=None if output.is_colourless() else "auto"
        )
        with contextlib.suppress(termios.error):
            termios.tcdrain(sys.stdout)  # a background job stops here, while it can still be killed
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]  # for an ellipsis
        with contextlib.ExitStack() as undo:
            self._alarm = undo.enter_context(self._signals_noted())
            for keyboard in self._keyboards:
                undo.enter_context(_keys_unbuffered(keyboard))
            self._screen = undo.enter_context(self._console.screen())
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def size(self) -> os.terminal_size:
        """From the terminal itself: COLUMNS and LINES do not follow a resizing."""
        size = os.get_terminal_size(sys.stdout.fileno())
        return size if size.columns and size.lines else _USUAL_SIZE

    def draw(self, content: RenderableType) -> None:
        """What does not fit is cut off, at the right and at the bottom."""
        columns, lines = self.size()
        self._console.size = columns, lines
        options = self._console.options.update_width(max(columns, output.NARROWEST))
        laid_out = self._console.render_lines(content, options)
        self._screen.update(SegmentLines(laid_out, new_lines=True))

    def wait(self, seconds: float) -> Event:
        ready, _, _ = select.select([self._alarm, *self._keyboards], [], [], seconds)
        if self._alarm in ready:
            os.read(self._alarm, 4096)
        if self._noted:
            return Event.SIGNAL
        if _KEYBOARD in set(ready) - {self._alarm}:
            keys = os.read(_KEYBOARD, 4096)
            if not keys or _QUIT_KEYS.intersection(keys):
                return Event.QUIT
        return Event.REDRAW

    @contextlib.contextmanager
    def _signals_noted(self) -> Iterator[int]:
        """Gives a descriptor that any of them, or a resizing, makes readable."""
        heeded = [number for number in _LEAVING if signal.getsignal(number) != signal.SIG_IGN]
        with contextlib.ExitStack() as undo:
            undo.callback(self._raise_noted)
            reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
            undo.callback(os.close, reader)
            undo.callback(os.close, writer)
            undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer))
            for number in (*heeded, signal.SIGWINCH):
                undo.callback(signal.signal, number, signal.signal(number, self._note))
            yield reader

    def _note(self, number: int, frame: object) -> None:
        if number in _LEAVING:
            self._noted.append(number)

    def _raise_noted(self) -> None:
        for number in dict.fromkeys(self._noted):
            signal.raise_signal(number)


@contextlib.contextmanager
def _keys_unbuffered(keyboard: int) -> Iterator[None]:
    before = termios.tcgetattr(keyboard)
    try:
        with contextlib.suppress(termios.error):  # cut short by a signal, which was noted
            tty.setcbreak(keyboard, termios.TCSANOW)
        yield
    finally:
        with contextlib.suppress(termios.error):  # the terminal may have hung up
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)
