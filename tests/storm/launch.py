"""Where each of a storm's interpreters starts. Its one argument is written by `Stage.launch`."""

import importlib
import json
import random
import sys

import lwshm

from .board import Board
from .system import die_with


def main(role, build, parent, segment, path, seed, arguments):
    die_with(parent)
    if lwshm.compiled != (build == "compiled"):
        sys.exit(
            f"lwshm in {lwshm.__path__[0]} is not compiled; install it, or use --builds portable"
        )
    board = Board(lwshm.Segment(segment, create=False), path)
    importlib.import_module(f"storm.{role}").main(board, random.Random(seed), **arguments)
    board.region.close()  # raises if a hold was leaked


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
