"""Who is alive. A process is known by a number, and lives while it pins that number's byte.

Pids would not do: they are reused, repeat across containers, and outlive `exec` and zombies.
"""

import os

from . import layout, machine, pins
from .arena import Arena
from .errors import LwshmError
from .mapping import Mapping


class Liveness:
    def __init__(self, arena: Arena) -> None:
        self.arena = arena
        self.probe: int = arena.descriptor.number  # an open file with no locks of its own
        self.process = 0
        self.presence: Mapping | None = None

    def own_process(self) -> int:
        """This process's number, taken at first need."""
        if not self.process:
            with pins.no_fork:
                while not self.process:
                    self.appear()
        return self.process

    def appear(self) -> None:
        process = self.arena.count_up(layout.LAST_PROCESS) & layout.PROCESS_MASK
        try:
            presence = pins.pin(
                self.arena.descriptor.checked(), layout.process_byte(process), exclusive=True
            )
        except PermissionError:
            raise LwshmError(
                "this process was forked after its parent lost the right to open the segment. "
                "Fork before dropping privileges, or create the segment with a wider mode"
            ) from None
        if presence is not None and not self.process:  # unless a signal handler got here first
            self.presence, self.process = presence, process

    def vanish(self) -> None:
        self.process = 0
        self.presence = None

    def is_alive(self, process: int) -> bool:
        """False is final: numbers are never reused."""
        if process == self.process:
            return process != 0
        if machine.probe_byte(self.probe, layout.process_byte(process)) == 1:
            return True
        # Nobody is declared dead on the word of a descriptor that may be another file's by now.
        self.probe = self.arena.descriptor.checked()
        answer = machine.probe_byte(self.probe, layout.process_byte(process))
        if answer < 0:
            raise OSError(-answer, os.strerror(-answer))
        return answer == 1
