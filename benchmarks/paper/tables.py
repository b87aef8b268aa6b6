"""An experiment's results as Markdown."""

import math


def markdown(result):
    points, entrants = result["points"], result["entrants"]
    times = [
        [entrant["name"], *(f"{time:,.0f}" for time in entrant["nanoseconds"])]
        for entrant in entrants
    ]
    speeds = [
        [f"{ratio['name']} against {ratio['baseline']}", *map(multiple, ratio["speeds"])]
        for ratio in result["ratios"]
    ]
    costs = [
        [
            entrant["name"],
            f"{entrant['locks']:,}",
            size(entrant["bytes_each"]),
            size(entrant["bytes"]),
            f"{entrant['share'][-1]:.0%}",
        ]
        for entrant in entrants
    ]
    blocks = [
        f"## {result['title']}",
        table([f"ns per operation, by {result['axis']}", *points], times),
        table([f"speed, by {result['axis']}", *points], speeds),
        table(["lock", "count", "each", "in all", f"slowest's share at {points[-1]}"], costs),
        f"The structure takes {size(result['structure_bytes'])}, and lwshm's segment "
        f"{size(result['segment_bytes'])}.",
        "\n".join(verdict(ratio, result) for ratio in result["ratios"] if ratio["target"]),
    ]
    return "\n\n".join(filter(None, blocks))


def verdict(ratio, result):
    speeds, target = ratio["speeds"], ratio["target"]
    short = [str(at) for at, speed in zip(result["points"], speeds, strict=True) if speed < target]
    outcome = "**met**" if ratio["met"] else f"**MISSED** with {', '.join(short)} {result['axis']}"
    return (
        f"- Target of {target:g}x for {ratio['name']} against {ratio['baseline']}: {outcome} "
        f"({multiple(min(speeds))} to {multiple(max(speeds))})."
    )


def table(header, rows):
    header, *rows = ("| " + " | ".join(map(str, cells)) + " |" for cells in [header, *rows])
    return "\n".join([header, "|---" * (header.count("|") - 1) + "|", *rows])


def multiple(speed):
    """Rounded down, so that a near miss does not read as the target."""
    return f"{math.floor(speed * 100) / 100:.2f}x"


def size(nbytes):
    for unit, factor in ("MiB", 1 << 20), ("KiB", 1 << 10):
        if nbytes >= factor:
            return f"{nbytes / factor:.3g} {unit}"
    return f"{nbytes} B"
