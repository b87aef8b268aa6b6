"""Running a program on both modules, and saying how they differ."""

import re

from .launch import PATIENCE, launch

PLANNED = ["PlannedError", "MaybeEncodingError"]  # what an unpicklable item gives


class ProvesNothing(Exception):
    """The original could not run the program."""


def compare(program, module="lwshm", patience=PATIENCE):
    """Returns the differences. Each starts with one word for its sort, and a colon."""
    original = launch(program, "multiprocessing", patience=patience)
    if trouble := trouble_with(original):
        raise ProvesNothing(f"{trouble}\n{original.output[-1500:]}")
    kept = max(0, original.report["descriptors"])
    ours = launch(program, module, kept, patience)
    if ours.status != 0:
        return [f"status: {ours.status}\n{ours.output[-1500:]}".strip()]
    return [
        *item_differences(program, original.report, ours.report),
        *other_differences(program, original, ours),
        *resource_faults(ours.report, kept, module),
    ]


def trouble_with(original):
    if original.status != 0 or any(original.report["statuses"]):
        return f"the original ended with {original.status or original.report['statuses']}"
    errors = {error_in(outcome) for outcome in outcomes(original.report).values()}
    unplanned = errors - {None, *PLANNED}
    return f"the original raised {unplanned}" if unplanned else None


def outcomes(report):
    return {number: outcome for log in report["logs"] for _, number, outcome in log}


def error_in(outcome):
    return outcome["raised"] if isinstance(outcome, dict) else None


def overtaken(report):
    """The items that a consumer got twice, or after a later one from the same producer."""
    found = []
    for log in report["logs"]:
        newest = {}
        for producer, number, _ in log:
            if number <= newest.get(producer, -1):
                found.append(number)
            newest[producer] = max(number, newest.get(producer, -1))
    return found


def item_differences(program, original, ours):
    expected, found = outcomes(original), outcomes(ours)
    refused = {n for n in program.oversized if n not in found or error_in(found[n])}
    wrong = [n for n in sorted({*expected, *found} - refused) if expected.get(n) != found.get(n)]
    if wrong:
        got, wanted = found.get(wrong[0]), expected.get(wrong[0])
        yield f"items: {len(wrong)} differ, and number {wrong[0]} is {got}, not {wanted}"
    if overtaken(ours) != overtaken(original):
        yield f"order: {overtaken(ours)[:10]} came late, not {overtaken(original)[:10]}"


def complaints(program, ending):
    """The warnings and exceptions that any of its processes printed."""
    sorts = "Warning" if program.oversized else "Warning|Error|Exception"  # a refusal is printed
    return sorted(set(re.findall(rf"\b\w*(?:{sorts})\b", ending.output)))


def other_differences(program, original, ours):
    for key in "statuses", "answers":
        if ours.report[key] != original.report[key]:
            yield f"{key}: {ours.report[key]}, not {original.report[key]}"
    expected, found = complaints(program, original), complaints(program, ours)
    if found != expected:
        yield f"printed: {found}, not {expected}\n{(ours.output or original.output)[-1500:]}"


def resource_faults(report, kept_by_original, module):
    if report["descriptors"] > kept_by_original:
        yield f"descriptors: {report['descriptors']} stay open, not {kept_by_original}"
    memory = report["memory"]
    if module == "lwshm" and not memory["files"]:
        yield "memory: found none of lwshm's files to measure"
    if memory["kept"] > memory["allowed"]:
        yield f"memory: {memory['kept']:,} bytes stay while idle, of {memory['allowed']:,} allowed"
