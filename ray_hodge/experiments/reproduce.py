"""Runs the paper's experiments by name, and writes their reports and figures to a folder."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.options import check_options, engine_of, refuse_options
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.experiments import NAMES
from ray_hodge.experiments.convergence import figures_6_and_7, table_1
from ray_hodge.experiments.galleries import one_floor, three_floors
from ray_hodge.experiments.taxis import tables_3_and_4
from ray_hodge.experiments.threshold import figure_8
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.writing import atomic_write, make_folder

# These options describe the user's own domain, which only tables 3 and 4 use.
_DOMAIN_OPTIONS = "gates", "crs"


def run_experiments(
    names: Sequence[str], folder: Path, options: Any, domain: Path | None, tracks: Sequence[Path] | None
) -> Iterator[str]:
    """Run the named experiments in turn, and yield the report of each. Reports and figures are saved in a folder."""
    options = check_options(options)
    _check_arguments(names, options, domain, tracks)

    general_options = {name: value for name, value in options.items() if name not in _DOMAIN_OPTIONS}
    in_order_of_names = [
        partial(table_1, folder, general_options),
        partial(figures_6_and_7, folder, general_options),
        partial(figure_8, folder, general_options),
        partial(one_floor, folder, general_options),
        partial(three_floors, folder, general_options),
        partial(tables_3_and_4, folder, options, domain, tracks),
    ]
    experiments = dict(zip(NAMES, in_order_of_names, strict=True))

    make_folder(folder)
    with engine_of(options).keep_ray_running():
        for name in names:
            log.info(f"Running {name}")
            report = _run_quietly(experiments[name])
            with atomic_write(folder / f"{name}.txt") as temporary:
                temporary.write_text(report + "\n", "utf-8")
            yield report


def _check_arguments(names: Sequence[str], options: Any, domain: Path | None, tracks: Sequence[Path] | None) -> None:
    """Raise an InputError for an unknown experiment or a missing file, before any experiment has taken time."""
    for name in names:
        if name not in NAMES:
            raise InputError(f"there is no experiment {name!r}. They are {join_with_and(NAMES, len(NAMES))}.")

    if domain is None and not tracks:
        refuse_options(options, _DOMAIN_OPTIONS, "the generated city")
        return
    if domain is None or not tracks:
        raise InputError("--domain and --tracks go together. Give both, or neither for a generated city.")

    for path in (domain, *tracks):
        if not path.exists():
            read_source(path)  # raises the usual error for a file that is not there


def _run_quietly(experiment: Callable[[], str]) -> str:
    """Run one of the paper's experiments with only warnings logged, as its many meshes would flood the log."""
    level = log.logger.level
    log.setLevel("WARNING")
    try:
        return experiment()
    finally:
        log.setLevel(level)
