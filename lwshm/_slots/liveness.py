"""Who is alive. A process is known by a number, and lives while it pins that number's byte.

Pids would not do: they are reused, repeat across containers, and outlive `exec` and zombies.
"""

from .._memory import layout
from .._memory.arena import Arena
from .._system import forks, machine, pins, processes
from .._system.mapping import Mapping
from .._system.unpatched import posix
from ..errors import LimitError, LwshmError, damaged


class Liveness:
    def __init__(self, arena: Arena) -> None:
        self.arena = arena
        self.probe: int = arena.descriptor.number  # an open file with no locks of its own
        self.process = 0
        self.generation = 0  # of the process that has that number
        self.pid_field = 0
        self.clock_offset = processes.clock_offset()
        self.presence: Mapping | None = None
        self.appearances: dict[int, tuple[int, Mapping]] = {}  # by generation

    def number(self) -> int:
        """This process's, or 0 if it has none yet, as a forked child has not."""
        return self.process if machine.generation() == self.generation else 0

    def own_process(self) -> int:
        """This process's number, taken at first need."""
        if not self.number():
            with forks.no_fork():
                while not self.number():
                    self.appear()
        return self.process

    def appear(self) -> None:
        generation = machine.generation()
        process = self.arena.count_up(layout.LAST_PROCESS)
        if not 0 < process <= layout.PROCESS_MASK:
            raise LimitError("a segment serves 2**40 - 1 processes in its life; make a new one")
        try:
            presence = pins.pin(
                self.arena.descriptor.checked(),
                layout.process_byte(process),
                exclusive=False,  # so that a lifeline can share it
                heritable=False,
            )
        except PermissionError:
            raise LwshmError(
                "this process was forked after its parent lost the right to open the segment. "
                "Fork before dropping privileges, or create the segment with a wider mode"
            ) from None
        if presence is None:
            raise damaged("another program has locked its file")
        self.pid_field = layout.make_pid(processes.own_namespace(), posix.getpid())
        self.clock_offset = processes.clock_offset()
        # A signal handler may have got here first, and given its number to a slot. That one stays.
        self.process, self.presence = self.appearances.setdefault(generation, (process, presence))
        self.generation = generation

    def host_time(self) -> int:
        """The monotonic clock outside every time namespace, on which all processes agree."""
        return machine.now() - self.clock_offset

    def lifeline(self) -> int:
        """A descriptor that keeps this process alive to others, and its locks held, while open."""
        byte = layout.process_byte(self.own_process())
        return pins.pin_to_descriptor(self.arena.descriptor.checked(), byte)

    def vanish(self) -> None:
        self.process = self.generation = 0
        self.presence = None
        self.appearances.clear()

    def is_alive(self, process: int) -> bool:
        """False is final: numbers are never reused."""
        if process == self.number():
            return process != 0
        if machine.probe_byte(self.probe, layout.process_byte(process)) == 1:
            return True
        # Nobody is declared dead on the word of a descriptor that may be another file's by now.
        self.probe = self.arena.descriptor.checked()
        answer = machine.probe_byte(self.probe, layout.process_byte(process))
        if answer < 0:
            raise OSError(-answer, posix.strerror(-answer))
        return answer != 0  # under another program's lock, nobody can be known to be dead
