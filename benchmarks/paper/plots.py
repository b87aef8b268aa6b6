"""An experiment's results as a figure."""

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from tables import size

# By the first of these that is in an entrant's name. The colours are Okabe and Ito's, which
# colour-blind readers can tell apart.
STYLES = {
    "multiprocessing": ("#555555", "x"),
    "pthread": ("#D55E00", "s"),
    "FIFO": ("#009E73", "^"),
    "LIFO": ("#CC79A7", "v"),
    "striped": ("#56B4E9", "D"),
    "lwshm": ("#0072B2", "o"),
}
STRICT = "patience=0"
LOGARITHMIC_SPAN = 10  # slowest over fastest, past which a linear scale would flatten the fast ones


def draw(result, setting, path):
    figure = Figure(figsize=(8, 5.4), layout="constrained", facecolor="white")
    axes = figure.subplots()
    points = result["points"]
    for entrant in result["entrants"]:
        draw_entrant(axes, points, entrant)
    if points[0]:
        axes.set_xscale("log", base=2)
    axes.set_xticks(points, map(str, points))
    times = [time for entrant in result["entrants"] for time in entrant["nanoseconds"]]
    logarithmic = max(times) > LOGARITHMIC_SPAN * min(times)
    if logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlabel(result["axis"])
    axes.set_ylabel(f"ns per operation ({'log scale; ' * logarithmic}lower is better)")
    axes.grid(color="#e4e4e4")
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(
        f"{setting['cores']} cores; medians of {setting['rounds']} rounds of "
        f"{setting['seconds']:g} s, with the middle half shaded",
        fontsize="small",
        color="#555555",
    )
    figure.suptitle(result["title"], fontweight="bold")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, handlelength=3)
    # With no date and fixed ids, the same results give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "lwshm"}):
        figure.savefig(path, metadata={"Date": None})


def draw_entrant(axes, points, entrant):
    name = entrant["name"]
    colour, marker = next(style for word, style in STYLES.items() if word in name)
    memory = size(entrant["bytes"])
    if entrant["locks"] > 1:
        memory = f"{entrant['locks']:,} in {memory}"
    strict = {"linestyle": "--", "markerfacecolor": "white"} if STRICT in name else {}
    label = f"{name} ({memory})"
    axes.plot(points, entrant["nanoseconds"], color=colour, marker=marker, label=label, **strict)
    rounds = [sorted(run["nanoseconds"] for run in runs) for runs in entrant["runs"]]
    low = [times[len(times) // 4] for times in rounds]
    high = [times[-1 - len(times) // 4] for times in rounds]
    axes.fill_between(points, low, high, color=colour, alpha=0.15, linewidth=0)
