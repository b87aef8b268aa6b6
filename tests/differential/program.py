"""A program, as plain data."""

from dataclasses import dataclass

KB, MB = 1 << 10, 1 << 20
METHODS = ["fork", "spawn", "forkserver"]
QUEUES = ["Queue", "JoinableQueue", "SimpleQueue"]
POOLS = ["map", "imap", "imap_unordered", "apply_async", "executor"]
ARGUMENT = "argument"  # a pool whose tasks are given a queue, and put the items on it
LARGEST_FILE = 100 * MB  # under the limit "file-size"


@dataclass
class Program:
    kind: str
    runs: list  # of (kind of item, size, count)
    method: str = "fork"
    limit: str = "none"
    children: int = 1  # with none, a queue's maker both puts and gets
    flow: str = "in"  # of the items: "in" from the children, "out" to them, or "both" in a pool
    lag: int | None = None  # how many items the consumer stays behind; None leaves it to chance
    maxsize: int = 0
    overwrites: bool = False  # the last item, once it has been put and pickled
    maxtasksperchild: int | None = None
    chunk: int = 1  # items in each task of `map`, or in each that has a queue as its argument
    stalls: bool = False  # workers do nothing until the pool has stopped taking tasks
    terminates: bool = False  # in place of `close`

    @property
    def items(self):
        """The number, kind and size of each."""
        specs = [(kind, size) for kind, size, count in self.runs for _ in range(count)]
        return [(number, *spec) for number, spec in enumerate(specs)]

    @property
    def oversized(self):
        """The numbers of the only items that lwshm may refuse."""
        is_limited = self.limit == "file-size"
        return {number for number, _, size in self.items if is_limited and size > LARGEST_FILE}

    def has(self, kind):
        return any(name.startswith(kind) for name, _, _ in self.runs)
