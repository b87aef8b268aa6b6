"""The progress bar and the summaries."""

import contextlib
import sys
import time

from rich.progress import Progress, TextColumn, TimeElapsedColumn

from .board import PHASES, REACTIONS


@contextlib.contextmanager
def progress(noun, count, seconds):
    """Gives a function to call with the count so far, or None if there is no terminal."""
    if not sys.stdout.isatty():
        yield None
        return
    started = time.monotonic()
    columns = (*Progress.get_default_columns(), TimeElapsedColumn(), TextColumn("Ctrl-C ends it"))
    with Progress(*columns, transient=True, refresh_per_second=2, speed_estimate_period=10) as bar:
        task = bar.add_task(noun, total=1)

        def show(done):
            share = max(done / count, (time.monotonic() - started) / seconds)
            bar.update(task, completed=share, description=f"{done:,} {noun}")

        yield show


def kill_rows(outcome):
    counts = outcome.counts
    return [
        ("kills", outcome.kills),
        *((f"  {phase}", counts[phase]) for phase in PHASES[1:]),
        ("kills sent by another process", counts["outside kills"]),
        ("kills per second", round(outcome.kills / outcome.seconds)),
        ("stops", counts["stops"]),
        ("checked holds", counts["holds"]),
        ("  by the witnesses", counts["rounds"]),
        ("detached holds", counts["detached holds"]),
        ("detached holds dropped", counts["dropped holds"]),
        ("steps of a worker's other threads", counts["siblings' steps"]),
        ("blocks ended in another thread or task", counts["handovers"]),
        ("  plain blocks over a semaphore", counts["passed permits"]),
        ("failed tries and timeouts", counts["refusals"]),
        ("notices delivered", counts["notices"]),
        ("waits that were notified, or passed", counts["notifications"]),
        ("tasks cancelled", counts["cancellations"]),
    ]


def interrupt_rows(outcome):
    counts = outcome.counts
    return [
        ("interrupts", outcome.interrupts),
        *((f"  the handler {reaction}", counts[reaction]) for reaction in REACTIONS),
        ("recursive mutexes taken by a handler", counts["reentries"]),
        ("interrupts against rivals", counts["contended"]),
        ("  while in a queue", counts["queued"]),
        ("checked holds", counts["holds"]),
        ("holds left by a cut `with`", counts["cut holds"]),
        ("leaks of a threading.Lock", counts["control leaks"]),
        ("notices delivered", counts["notices"]),
    ]


def summary(outcome, rows):
    rows = [*rows, ("seconds", round(outcome.seconds))]
    rows.append(("violations", sum(outcome.violations.values())))
    rows += [(f"  {name}", count) for name, count in outcome.violations.items()]
    verdict = outcome.reports if outcome.violations else ["Every lock and every slot came back."]
    return "\n".join([*(f"{label:<40}{count:>14,}" for label, count in rows), *verdict])
