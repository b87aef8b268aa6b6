"""Programs that have each shown a fault, and that few seeds would give."""

from .generator import wrap_message, wrap_task
from .program import ARGUMENT, KB, MB, Program
from .sizes import PAGE, filling

ARRAYS = ["C", "F", "permuted", "strided", "broadcast", "read-only", "swapped"]
SAMPLES = {
    "stream-that-wraps-at-a-page": Program(
        "Queue", [("bytes", filling(15 * PAGE, wrap_message), 50)], children=0, lag=1
    ),
    "tasks-that-wrap-at-a-page": Program(
        "imap", [("bytes", filling(15 * PAGE, wrap_task), 50)], children=2, flow="both", stalls=True
    ),
    "overwritten-array": Program(
        "Queue", [("bytes", 10, 1), ("array C f8", MB, 1)], children=0, lag=1, overwrites=True
    ),
    "order-across-tasks": Program(ARGUMENT, [("bytes", 100 * KB, 10), ("bytes", 1, 1)], chunk=10),
    "array-layouts": Program(
        "Queue",
        [(f"array {layout} f8", size, 1) for layout in ARRAYS for size in (16 * KB - 1, 16 * KB)],
        children=0,
        lag=0,
    ),
    "idle-pool": Program("map", [("bytes", 4 * MB, 4)], children=2),
    "idle-executor": Program("executor", [("bytes", 4 * MB, 4)], children=2),
    "ended-senders": Program("JoinableQueue", [("bytes", 4 * MB, 4)], children=2),
    "around-the-largest-ring": Program(
        "SimpleQueue", [("bytes", filling(32 * MB, wrap_message) + more, 1) for more in (0, 1)]
    ),
    "printing-without-stdout": Program("Queue", [("bytes", 100, 20)], limit="no-stdout"),
    "printing-without-stderr": Program("map", [("bytes", 100, 20)], limit="no-stderr"),
    "many-pending-queues": Program(
        ARGUMENT, [("bytes", 1, 1000)], limit="descriptors", children=2, stalls=True
    ),
    "many-pending-connections": Program(
        "imap", [("connections", 1, 1100)], limit="descriptors", children=2, flow="out", stalls=True
    ),
    "many-workers-in-little-space": Program(
        "imap_unordered", [("bytes", 6 * MB, 16)], limit="address-space", children=16, stalls=True
    ),
    "many-workers-in-a-small-file": Program(
        "apply_async", [("bytes", 3 * MB, 16)], limit="file-size", children=16, stalls=True
    ),
    "result-past-the-file-size": Program(
        "apply_async", [("bytes", 101 * MB, 1), ("bytes", 1, 5)], limit="file-size"
    ),
    "many-items-in-a-small-pipe": Program(
        "JoinableQueue", [("bytes", 1, 2500)], limit="pipes", children=2, lag=1100
    ),
}
