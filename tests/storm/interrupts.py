"""The signal storm's driver: half of the interrupts with the locks idle, half against rivals."""

import contextlib

from . import target
from .board import REACTIONS
from .stage import BUILDS, STALL, Stage

TARGET_SEATS = list(range(target.SEATS))
RIVAL_SEATS = list(range(target.SEATS, target.SEATS + 3))


def run(builds, seed, interrupts, sabotage=None, stall=STALL, show=None):
    """In a mixed storm, each build is interrupted in turn, against rivals of both."""
    targets = list(dict.fromkeys(BUILDS[builds]))
    share = -(-interrupts // (2 * len(targets)))
    # A handler may need a deputy and a second waiter, and a rival's detached hold has a slot too.
    with Stage(2 * len(TARGET_SEATS + RIVAL_SEATS), seed, stall) as stage:

        def storm(build, rivals):
            process = stage.launch(
                "target",
                build,
                seats=TARGET_SEATS,
                interrupts=share,
                contended=bool(rivals),
                sabotage=sabotage,
            )
            stage.watch([TARGET_SEATS[0], *rivals])
            while stage.tick() and process.poll() is None:
                if show:
                    show(stage.board.total(*REACTIONS))

        with contextlib.suppress(KeyboardInterrupt):
            for rivals in ([], RIVAL_SEATS):
                for position, build in enumerate(targets):
                    if rivals and stage.is_sound():
                        stage.launch("nursery", build, rivals=rivals[position :: len(targets)])
                for build in targets:
                    if stage.is_sound():
                        storm(build, rivals)
        return stage.finish()
