"""Formats a benchmark's results, and writes them on the performance page between two comments that bear its name."""

import os
import platform
import re
import textwrap
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import psutil

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_PACKAGES = "ray numpy scipy numba polars pymetis scikit-sparse pyamg TopoNetX dtaidistance scikit-learn".split()  # noqa: SIM905


@dataclass(frozen=True)
class Table:
    """The result of a benchmark: a table that prints as Markdown, and perhaps some times to draw as bars."""

    rows: list  # the first is the header
    bars: dict = field(default_factory=dict)  # for each panel's title, seconds by name

    def __str__(self):
        header, *rows = self.rows
        rule = ["---"] * len(header)
        return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, rule, *rows])


def seconds(value):
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def gigabytes(size):
    return f"{size / 1e9:.2f} GB"


def times(ratio):
    return f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2f}x"


def write(name, table):
    """Put a benchmark's table and picture on the performance page, and update the description of the machine."""
    picture = ""
    if table.bars:
        _draw(table.bars, PAGE.with_name(f"performance-{name}.png"))
        picture = f"\n\n![The times in this table, as bars](performance-{name}.png)"
    _replace(name, f"{table}{picture}")
    _replace("machine", _machine())


def _replace(name, text):
    """Replace the text between the two comments with a given name on the performance page."""
    before, opening, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition(f"\n<!-- /{name} -->")
    assert closing, f"{PAGE} has no place for {name}"
    PAGE.write_text(f"{before}{opening}\n{text}\n{closing}{after}", "utf-8")


def _machine():
    """Describe the processor, the memory and the versions of packages with which the benchmarks run."""
    match = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    model = match[1] if match and match[1] else platform.machine()
    cores = len(os.sched_getaffinity(0))
    memory = psutil.virtual_memory().total
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    machine = f"{cores} cores ({model}) and {memory / 1e9:.0f} GB, under Linux"
    return textwrap.fill(f"{machine}, with Python {platform.python_version()}, {packages}.", 120)


def _draw(panels, path):
    """Draw times as horizontal bars, in one panel for each title, and save the picture."""
    from matplotlib.figure import Figure

    max_bars = max(map(len, panels.values()))
    figure = Figure((5.5 * len(panels), 0.9 + 0.4 * max_bars), layout="constrained")
    all_axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, bars) in zip(all_axes, panels.items(), strict=True):
        colours = ["#1f6fd6" if "ray-hodge" in name else "#a9b0ba" for name in bars]
        drawn = axes.barh(list(bars), list(bars.values()), color=colours)
        axes.bar_label(drawn, map(seconds, bars.values()), padding=4)
        axes.set(xticks=[], xlim=(0, 1.2 * max(bars.values())))
        axes.set_title(title, loc="left", fontsize=11)
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=100)
