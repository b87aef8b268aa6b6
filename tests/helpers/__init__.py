"""What the tests share: real processes, every kind of lock, private mounts and terminals."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
IS_FREE_THREADED = "t" in sys.abiflags
