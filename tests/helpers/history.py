"""Reading a segment's history as its users do."""

import json

from helpers.shell import output_of, run_forked


def log_of(segment, *options):
    text = output_of(run_forked("log", segment.name, "--json", *options))
    return [json.loads(line) for line in text.splitlines()]


def events_in(segment, *fields):
    return [tuple(event[field] for field in fields) for event in log_of(segment)]


def stats_by_name(segment):
    return {lock.name: lock for lock in segment.stats()}


def holders_in(segment):
    """By their locks' labels."""
    return {lock.label: lock.holders[0] for lock in segment.snapshot().locks if lock.holders}
