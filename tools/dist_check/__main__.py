"""`make dist-check`: installs lwshm as its users would, outside the checkout, and tries it."""

import sys
import tempfile
import time
from pathlib import Path

import click
from options import where_to_look
from steps import STEPS
from workshop import CheckFailed, Lacking, Workshop


@click.command(epilog="\b\n" + "\n".join(f"{name:10} {s.__doc__}" for name, s in STEPS.items()))
@click.argument("names", nargs=-1, type=click.Choice(list(STEPS)), metavar="[STEP]...")
@where_to_look
def main(names, dist, pythons):
    """Run these steps, or all of them."""
    failed = []
    start = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="dist-check-") as directory:
        workshop = Workshop(Path(directory), dist, pythons)
        for name in names or STEPS:
            print(f"{name}: {STEPS[name].__doc__}", flush=True)
            try:
                for passed in STEPS[name](workshop):
                    print(f"  ok {time.monotonic() - start:4.0f} s  {passed}", flush=True)
            except Lacking as lack:
                workshop.report_lack(str(lack))
            except CheckFailed as failure:
                print(f"  FAILED  {failure}", flush=True)
                failed.append(name)
    verdict = f"FAILED: {', '.join(failed)}" if failed else "passed"
    print(f"dist-check {verdict}, in {time.monotonic() - start:.0f} s")
    if workshop.lacking:
        print(f"It lacked {', '.join(workshop.lacking)}")
    sys.exit(bool(failed))


main()
