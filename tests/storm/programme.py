"""The plays, by name. Each is imported only when it is put on, since forks pay for every module."""

import importlib

PLAYS = {
    "locks": "plays.Play",
    "events": "gatherings.Events",
    "barriers": "gatherings.Barriers",
    "sync-lock": "processlocks.ProcessLocks",
    "tasks": "tasks.Tasks",
    "threads": "siblings.Siblings",
    "handovers": "handovers.Handovers",
    "hot-keys": "key_plays.HotKeys",
    "private-keys": "key_plays.PrivateKeys",
    "endless-keys": "key_plays.EndlessKeys",
    "crowded-keys": "key_plays.CrowdedKeys",
}


def play_named(name):
    module, _, attribute = PLAYS[name].partition(".")
    return getattr(importlib.import_module(f"storm.{module}"), attribute)
