"""Going through all that some processes have open."""

from dataclasses import dataclass, field

from ...errors import LwshmError
from ...inspection import Snapshot
from ...sync._channel.onlooker import BoardView
from ..wording import explain, printable
from . import files, locks
from .files import File, Inode
from .host import Host, Process
from .queues import Queues, QueueState


@dataclass
class Findings:
    processes: list[Process]
    segments: list[Snapshot] = field(default_factory=list)
    queues: list[QueueState] = field(default_factory=list)
    unseen: list[str] = field(default_factory=list)  # a printable line for each gap


def search(pids: tuple[int, ...]) -> Findings:
    host = Host()
    found = Findings(list(dict.fromkeys(map(host.process, pids))))
    opened, guessed = _files_of(found)
    boards = {}
    for inode, file in sorted((guessed | opened).items(), key=lambda item: item[1].name):
        what = "a queue" if file.is_queue else printable(file.name)
        try:
            if file.path is None:
                found.unseen.append(f"Cannot see {what}: its descriptor was closed. Ask as root.")
            elif file.is_queue:
                with file.opened() as descriptor:
                    boards[inode] = BoardView(descriptor)
            elif snapshot := locks.look(file, found.processes, host, is_guess=inode not in opened):
                found.segments.append(snapshot)
        except FileNotFoundError:  # the process has just closed it, or ended
            pass
        except PermissionError:
            found.unseen.append(f"Cannot see {what}: no permission to read it.")
        except (OSError, LwshmError) as error:
            found.unseen.append(f"Cannot see {what}: {explain(error)}")
    found.queues = Queues(boards, found.processes, host).states()
    return found


def _files_of(found: Findings) -> tuple[dict[Inode, File], dict[Inode, File]]:
    """Those that the processes have open, and those to look in for want of knowing."""
    opened: dict[Inode, File] = {}
    must_guess = any(process.is_dead for process in found.processes)
    for process in (each for each in found.processes if not each.is_dead):
        try:
            opened |= {file.inode: file for file in files.of_process(process.pid)}
        except OSError as error:
            must_guess = True
            found.unseen.append(
                f"Cannot see the files of process {process.pid} ({error.strerror}), so its queues, "
                "its pools and any segment that `lwshm list` lacks are left out. Ask as its "
                "owner, or as root."
            )
    return opened, {file.inode: file for file in files.in_directory()} if must_guess else {}
