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
}


def play_named(name):
    module, _, attribute = PLAYS[name].partition(".")
    return getattr(importlib.import_module(f"storm.{module}"), attribute)
