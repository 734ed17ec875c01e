"""What a benchmark finds, and its place on the performance page: between two comments that bear its name."""

import os
import platform
import re
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import psutil

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_PACKAGES = "ray numpy scipy numba polars pymetis scikit-sparse pyamg TopoNetX dtaidistance scikit-learn".split()  # noqa: SIM905


@dataclass(frozen=True)
class Found:
    rows: list  # the first is the header
    bars: dict = field(default_factory=dict)  # for each panel's title, seconds by name

    def __str__(self):
        header, *rows = self.rows
        return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def seconds(value):
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def gigabytes(size):
    return f"{size / 1e9:.2f} GB"


def times(ratio):
    return f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2f}x"


def write(name, found):
    picture = ""
    if found.bars:
        _draw(found.bars, PAGE.with_name(f"performance-{name}.png"))
        picture = f"\n\n![The times in this table, as bars](performance-{name}.png)"
    _replace(name, f"{found}{picture}")
    _replace("machine", _machine())


def _replace(name, text):
    before, opening, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition(f"\n<!-- /{name} -->")
    assert closing, f"{PAGE} has no place for {name}"
    PAGE.write_text(f"{before}{opening}\n{text}\n{closing}{after}", "utf-8")


def _machine():
    model = re.search(r"model name\s*: (.*)|$", Path("/proc/cpuinfo").read_text())[1] or platform.machine()
    cores, memory = len(os.sched_getaffinity(0)), psutil.virtual_memory().total
    return (
        f"{cores} cores ({model}) and {memory / 1e9:.0f} GB, under Linux, "
        f"with Python {platform.python_version()},\n{', '.join(f'{name} {version(name)}' for name in _PACKAGES)}."
    )


def _draw(panels, path):
    from matplotlib.figure import Figure

    figure = Figure((5.5 * len(panels), 0.9 + 0.4 * max(map(len, panels.values()))), layout="constrained")
    for axes, (title, bars) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        colours = ["#1f6fd6" if "ray-hodge" in name else "#a9b0ba" for name in bars]
        axes.bar_label(
            axes.barh(list(bars), list(bars.values()), color=colours), map(seconds, bars.values()), padding=4
        )
        axes.set(xticks=[], xlim=(0, 1.2 * max(bars.values())))
        axes.set_title(title, loc="left", fontsize=11)
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=100)
