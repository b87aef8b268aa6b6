"""A segment's stats in Prometheus's text format."""

from collections import defaultdict

from ..reports.stats import LockStats

# By field: the metric's name, and its help.
_METRICS = {
    "waits": ("waits_total", "Waits for the lock that are over."),
    "total_seconds": ("wait_seconds_total", "The time that those waits took."),
    "longest_seconds": ("longest_wait_seconds", "The longest of them."),
    "timeouts": ("timeouts_total", "Waits that ran out of time."),
    "deadlocks": ("deadlocks_total", "Waits that were given up to break a deadlock."),
    "deaths": ("deaths_total", "Holders that were found dead."),
    "waiting": ("waiting", "Waits that are under way."),
    "waiting_seconds": ("waiting_seconds", "The time that those have taken so far."),
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def exposition(segment: str, locks: list[LockStats]) -> str:
    """With no series for the hottest few, whose names come and go."""
    by_label = defaultdict(list)  # two names can be spelled alike, and a series must not repeat
    for lock in locks:
        by_label[_label(lock.name)].append(lock)
    lines = []
    for field, (suffix, text) in _METRICS.items():
        metric, combine = f"lwshm_lock_{suffix}", max if field == "longest_seconds" else sum
        lines.append(f"# HELP {metric} {text}")
        lines.append(f"# TYPE {metric} {'counter' if suffix.endswith('_total') else 'gauge'}")
        for label, alike in by_label.items():
            value = combine([getattr(lock, field) for lock in alike])
            lines.append(f'{metric}{{segment="{_label(segment)}",lock="{label}"}} {value}')
    return "\n".join(lines) + "\n"


def _label(text: str) -> str:
    """The format has an escape for a newline, and none for other control characters."""
    spelled = (
        each if each.isprintable() or each == "\n" else each.encode("unicode_escape").decode()
        for each in text
    )
    return "".join(spelled).translate(_ESCAPES)
