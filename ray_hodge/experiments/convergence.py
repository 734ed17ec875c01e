"""Sections 5.1 to 5.3: how fast gossip stops, and how good its forms are by then."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ray_hodge.base.arrays import Floats
from ray_hodge.experiments.discs import disc_with_holes, run_trials
from ray_hodge.experiments.drawing import save_figure
from ray_hodge.report.table import aligned

TRIALS = 100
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
_USUAL = {"holes": 3, "nodes": 3000, "ε": 5e-3}
_SWEEPS: dict[str, list[float]] = {
    "holes": [1, 3, 5, 7],
    "nodes": [1000, 3000, 6000, 10_000],
    "ε": [5e-2, 1.5e-2, 5e-3, 1.5e-3, 5e-4],
}
_TIGHT_EPSILON, _TIGHT_NODES = 1e-6, (500, 1000, 2000, 4000)


def measure(holes: Any, nodes: Any, epsilon: float, options: Any, trials: int = TRIALS) -> Floats:
    """(measures, trials)"""
    done = run_trials(disc_with_holes(holes, nodes, options), epsilon, trials, options)
    return np.vstack([done.iterations, done.errors])


def table_1(_: Path, options: Any) -> str:
    tables = []
    for (holes, epsilon), papers in TABLE_1.items():
        values = measure(holes, 3000, epsilon, options)
        ours = np.column_stack([values.min(axis=1), values.max(axis=1), values.mean(axis=1), values.std(axis=1)])
        rows: list[list[object]] = [
            ["", "min", "(paper)", "max", "(paper)", "avg", "(paper)", "std", "(paper)", "avg/paper"]
        ]
        for name, own, paper in zip(MEASURES, ours, papers, strict=True):
            cells = [_shown(value) for pair in zip(own, paper, strict=True) for value in pair]
            rows.append([name, *cells, f"{own[2] / paper[2]:.2f}"])
        tables.append(
            f"Table 1: {holes} holes, 3,000 nodes, ε = {epsilon:.0e}, {TRIALS} trials, undamped\n{aligned(rows)}"
        )
    return "\n\n".join(tables)


def figures_6_and_7(folder: Path, options: Any) -> str:
    means: dict[tuple[float, ...], Floats] = {}
    rows: list[list[object]] = [["", *MEASURES]]
    figures = {number: Figure(figsize=(12, 3.6), layout="constrained") for number in (6, 7)}
    panels = {number: figure.subplots(1, 3) for number, figure in figures.items()}
    for panel, (varied, values) in enumerate(_SWEEPS.items()):
        settings = [tuple((_USUAL | {varied: value}).values()) for value in values]
        for setting, value in zip(settings, values, strict=True):
            if setting not in means:
                means[setting] = measure(setting[0], setting[1], setting[2], options).mean(axis=1)
            rows.append([f"{varied} = {value:,g}", *map(_shown, means[setting])])
        for number, first, what in ((6, 0, "iterations"), (7, 2, "largest error")):
            axes = panels[number][panel]
            for each in (first, first + 1):
                axes.plot(values, [means[setting][each] for setting in settings], "o-", label=MEASURES[each])
            axes.set(
                xlabel=varied,
                ylabel=what,
                **({"xscale": "log", "yscale": "log"} if varied == "ε" else {"ylim": (0, None)}),
            )
            axes.legend()
    for number, figure in figures.items():
        figure.suptitle(f"Figure {number}: means of {TRIALS} trials; 3 holes, 3,000 nodes and ε = 5e-3 unless varied")
        save_figure(figure, folder / f"figure-{number}.png")

    tight = [
        [f"nodes = {n:,}", *map(_shown, measure(3, n, _TIGHT_EPSILON, options, 4).mean(axis=1))] for n in _TIGHT_NODES
    ]
    return (
        f"Figures 6 and 7: means of {TRIALS} trials; 3 holes, 3,000 nodes and ε = 5e-3 unless varied\n{aligned(rows)}\n"
        "The paper: iterations go as 1/ε and errors as ε, and neither depends much on holes or nodes.\n\n"
        f"The same at ε = {_TIGHT_EPSILON:.0e}, which the paper does not show (4 trials)\n{aligned([rows[0], *tight])}"
    )


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 1 else f"{value:.1e}"
