"""The sweep as one picture: a column for each series, and a row for each measure."""

import statistics

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from peers import BASELINE

# Okabe and Ito's colours, as in the paper's experiments.
STYLES = {
    BASELINE: ("multiprocessing.Lock", "#555555", "x"),
    "pthread": ("pthread mutex", "#D55E00", "s"),
    "mutex": ("lwshm mutex", "#0072B2", "o"),
}


def speed(ours, theirs):
    return theirs.nanoseconds / ours.nanoseconds


# The label, the value in one round, and whether the scale is logarithmic.
MEASURES = [
    ("speed, as a multiple", speed, True),
    ("cores kept busy", lambda ours, _: ours.cores, False),
    ("longest wait, ms", lambda ours, _: ours.longest / 1e6, True),
    ("slowest's share", lambda ours, _: ours.share, False),
]


def draw(series, results, path):
    figure = Figure(figsize=(15, 8), layout="constrained", facecolor="white")
    grid = figure.subplots(len(MEASURES), len(series), sharex="col", sharey="row")
    for column, (title, varied, points) in zip(grid.T, series, strict=True):
        outcomes = [results[load] for load in points.values()]
        for axes, (_, value, _) in zip(column, MEASURES, strict=True):
            draw_lines(axes, outcomes, value)
        column[0].set_title(title, fontsize="small")
        labels = [f"{point // 1000}k" if point >= 1000 else str(point) for point in points]
        column[-1].set_xticks(range(len(points)), labels, fontsize="small")
        column[-1].set_xlabel(varied)
    for axes, (label, _, is_logarithmic) in zip(grid.T[0], MEASURES, strict=True):
        axes.set_ylabel(label)
        if is_logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if axes is grid[0][0] else (1,)))
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_ylim(bottom=0)
    figure.legend(
        *grid[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.hashsalt": "lwshm", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


def draw_lines(axes, outcomes, value):
    for name, (label, colour, marker) in STYLES.items():
        values = [statistics.median(map(value, each[name], each[BASELINE])) for each in outcomes]
        axes.plot(values, color=colour, marker=marker, markersize=4, label=label)
    axes.grid(color="#e4e4e4")
    axes.spines[["top", "right"]].set_visible(False)
