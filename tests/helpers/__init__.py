"""What the tests share: real processes, every kind of lock, private mounts and terminals."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
