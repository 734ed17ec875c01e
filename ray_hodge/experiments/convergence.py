"""Reproduces the paper's sections 5.1 to 5.3: how soon its gossip solver for edge weights stops, and how accurately."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ray_hodge.base.arrays import Floats
from ray_hodge.experiments.discs import disc_with_holes, run_trials
from ray_hodge.experiments.drawing import save_figure
from ray_hodge.report.table import format_columns

TRIALS = 100

# The iterations for the gradient part and for the curl part, and then the largest curl and divergence that are left.
MEASURES = "I_df", "I_δg", "E_dh", "E_δh"

# By holes and ε, the paper's min, max, average and standard deviation of each measure.
TABLE_1 = {
    (6, 5e-3): [
        (22, 51, 31, 5),
        (48, 97, 63, 9),
        (0.00975, 0.01471, 0.01297, 0.001228),
        (0.02024, 0.03186, 0.02682, 0.002507),
    ],
    (3, 5e-4): [
        (101, 465, 210, 71),
        (253, 631, 388, 79),
        (0.001151, 0.001492, 0.0014, 7.385e-05),
        (0.002412, 0.003561, 0.002921, 0.0002758),
    ],
}
_AVERAGE = 2  # its index among those four

# Figures 6 and 7 vary one of these settings at a time.
_USUAL = {"holes": 3, "nodes": 3000, "ε": 5e-3}
_SWEEPS: dict[str, list[float]] = {
    "holes": [1, 3, 5, 7],
    "nodes": [1000, 3000, 6000, 10_000],
    "ε": [5e-2, 1.5e-2, 5e-3, 1.5e-3, 5e-4],
}
_CAPTION = f"means of {TRIALS} trials; 3 holes, 3,000 nodes and ε = 5e-3 unless varied"

# One more sweep over the nodes has a far smaller ε than the paper's.
_TIGHT_EPSILON = 1e-6
_TIGHT_NODES = 500, 1000, 2000, 4000
_TIGHT_TRIALS = 4


class _Plot(NamedTuple):
    """What is plotted in the paper's figure 6 or 7, which show the solver's iterations and its errors."""

    number: int
    y_label: str
    measures: tuple[int, int]  # indices in MEASURES


_PLOTS = _Plot(6, "iterations", (0, 1)), _Plot(7, "largest error", (2, 3))


def measure(holes: Any, nodes: Any, epsilon: float, options: Any, trials: int = TRIALS) -> Floats:
    """Measure the iterations and errors of the paper's gossip solver, on random edge weights on a disc with holes.

    The result is a (measures, trials) table.
    """
    results = run_trials(disc_with_holes(holes, nodes, options), epsilon, trials, options)
    return np.vstack([results.iterations, results.errors])


def table_1(_: Path, options: Any) -> str:
    """Reproduce the paper's table 1, of its gossip solver's iterations and errors, with its values beside ours."""
    tables = []
    for (holes, epsilon), paper_rows in TABLE_1.items():
        values = measure(holes, _USUAL["nodes"], epsilon, options)
        our_rows = np.column_stack([values.min(axis=1), values.max(axis=1), values.mean(axis=1), values.std(axis=1)])

        rows: list[list[object]] = [
            ["", "min", "(paper)", "max", "(paper)", "avg", "(paper)", "std", "(paper)", "avg/paper"]
        ]
        for name, ours, papers in zip(MEASURES, our_rows, paper_rows, strict=True):
            cells = [_format_value(value) for pair in zip(ours, papers, strict=True) for value in pair]
            ratio = ours[_AVERAGE] / papers[_AVERAGE]
            rows.append([name, *cells, f"{ratio:.2f}"])

        title = f"Table 1: {holes} holes, 3,000 nodes, ε = {epsilon:.0e}, {TRIALS} trials, undamped"
        tables.append(f"{title}\n{format_columns(rows)}")
    return "\n\n".join(tables)


def figures_6_and_7(folder: Path, options: Any) -> str:
    """Plot how the gossip solver's iterations and errors vary with holes, nodes and ε, and return them as text."""
    means = _run_sweeps(options)
    for plot in _PLOTS:
        _draw_sweeps(plot, means, folder)

    header: list[object] = ["", *MEASURES]
    rows = [header]
    for varied, values in _SWEEPS.items():
        for value, mean in zip(values, means[varied], strict=True):
            rows.append([f"{varied} = {value:,g}", *map(_format_value, mean)])

    tight_rows = [header]
    for nodes in _TIGHT_NODES:
        mean = measure(_USUAL["holes"], nodes, _TIGHT_EPSILON, options, _TIGHT_TRIALS).mean(axis=1)
        tight_rows.append([f"nodes = {nodes:,}", *map(_format_value, mean)])

    return (
        f"Figures 6 and 7: {_CAPTION}\n{format_columns(rows)}\n"
        "The paper: iterations go as 1/ε and errors as ε, and neither depends much on holes or nodes.\n\n"
        f"The same at ε = {_TIGHT_EPSILON:.0e}, which the paper does not show ({_TIGHT_TRIALS} trials)\n"
        f"{format_columns(tight_rows)}"
    )


def _run_sweeps(options: Any) -> dict[str, list[Floats]]:
    """Vary each setting of the solver's experiment in turn, and return its mean iterations and errors at each value."""
    measured: dict[tuple[float, ...], Floats] = {}  # all sweeps have the usual setting, which is run only once
    means: dict[str, list[Floats]] = {}
    for varied, values in _SWEEPS.items():
        means[varied] = []
        for value in values:
            setting = _USUAL | {varied: value}
            key = tuple(setting.values())
            if key not in measured:
                measured[key] = measure(setting["holes"], setting["nodes"], setting["ε"], options).mean(axis=1)
            means[varied].append(measured[key])
    return means


def _draw_sweeps(plot: _Plot, means: dict[str, list[Floats]], folder: Path) -> None:
    """Draw the paper's figure 6 or 7, of the solver's iterations or errors, with a panel for each varied setting."""
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    for axes, (varied, values) in zip(figure.subplots(1, len(_SWEEPS)), _SWEEPS.items(), strict=True):
        for index in plot.measures:
            axes.plot(values, [mean[index] for mean in means[varied]], "o-", label=MEASURES[index])
        axes.set(xlabel=varied, ylabel=plot.y_label)
        if varied == "ε":
            axes.set(xscale="log", yscale="log")
        else:
            axes.set(ylim=(0, None))
        axes.legend()

    figure.suptitle(f"Figure {plot.number}: {_CAPTION}")
    save_figure(figure, folder / f"figure-{plot.number}.png")


def _format_value(value: float) -> str:
    return f"{value:,.0f}" if value >= 1 else f"{value:.1e}"
