"""A pool's worker processes, each at the post that it shares with its successors."""

import dataclasses
from multiprocessing.context import BaseContext
from multiprocessing.process import BaseProcess

from ...errors import LimitError
from .._channel.channel import Channel
from .._channel.progress import Progress
from .._locks import Lock
from . import endings
from .worker import Orders, Worker, work

MOST_WORKERS = 4000  # a channel has 4,096 seats, and the parent needs a few


@dataclasses.dataclass(frozen=True)
class Terms:
    """How a pool was asked to be."""

    context: BaseContext
    size: int
    orders: Orders
    task_timeout: float | None
    kind: type[Worker] = Worker
    is_executor: bool = False

    def __post_init__(self) -> None:
        if self.size > MOST_WORKERS:
            raise LimitError(
                f"a pool can have {MOST_WORKERS:,} workers, not {self.size:,}; use fewer"
            )


@dataclasses.dataclass
class Post:
    """All but its progress is for the overseer. Times are in seconds."""

    progress: Progress
    is_vacant: bool = False  # its worker is dead and reported, but not yet replaced
    failed_starts: int = 0  # in a row
    retry_at: float = 0
    beats: int | None = None  # as last seen
    still_for: float = 0  # how long it has been seen with those
    leaving_for: float = 0
    has_timed_out: bool = False


class Staff:
    def __init__(self, terms: Terms, tasks: Channel, results: Channel) -> None:
        self._terms, self._tasks, self._results, self._lock = terms, tasks, results, Lock()
        # Both by the number of a seat among the tasks.
        self.workers: list[BaseProcess] = []
        self.posts: list[Post] = []

    def add(self) -> None:
        number = len(self.workers)
        self.posts[number:] = [Post(Progress(self._tasks.board, number))]
        self.workers.append(self._hire(number))

    def replace(self, number: int) -> None:
        post = self.posts[number]
        post.progress.clear()
        self.workers[number] = self._hire(number)
        post.is_vacant = post.has_timed_out = False
        post.beats, post.still_for, post.leaving_for = None, 0, 0

    def _hire(self, number: int) -> BaseProcess:
        terms = self._terms
        seating = self._tasks, self._results, number
        arguments = *seating, terms.orders, self._lock, terms.kind, terms.task_timeout
        worker: BaseProcess = terms.context.Process(target=work, args=arguments)  # type: ignore[attr-defined]
        if not terms.is_executor:
            worker.name = worker.name.replace("Process", "PoolWorker")
            worker.daemon = True
        worker.start()
        endings.note_birth(worker)
        return worker
