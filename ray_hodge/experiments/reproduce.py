"""Running the paper's experiments."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ray_hodge.api.inputs.options import checked, engine_of, refuse
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.experiments import NAMES
from ray_hodge.experiments.convergence import figures_6_and_7, table_1
from ray_hodge.experiments.galleries import one_floor, three_floors
from ray_hodge.experiments.taxis import tables_3_and_4
from ray_hodge.experiments.threshold import figure_8
from ray_hodge.formats.sources import read_source
from ray_hodge.formats.writing import make_folder, replacing

_OF_THE_DOMAIN = "gates", "crs"


def run_experiments(
    names: Sequence[str], folder: Path, options: Any, domain: Path | None, tracks: Sequence[Path] | None
) -> Iterator[str]:
    """Each one's report, which is also written to the folder, with its plots."""
    options = checked(options)
    if unknown := [name for name in names if name not in NAMES]:
        raise InputError(f"there is no experiment {unknown[0]!r}. They are {listed(NAMES, len(NAMES))}.")
    if (domain is None) != (not tracks):
        raise InputError("--domain and --tracks go together. Give both, or neither for a generated city.")
    if domain is None:
        refuse(options, _OF_THE_DOMAIN, "the generated city")
    for path in (domain, *tracks) if domain and tracks else ():
        if not path.exists():
            path.is_dir() or read_source(path)  # fails now, and not after the other experiments
    running = {name: value for name, value in options.items() if name not in _OF_THE_DOMAIN}
    experiments = [
        partial(each, folder, running) for each in (table_1, figures_6_and_7, figure_8, one_floor, three_floors)
    ]
    by_name = dict(zip(NAMES, [*experiments, partial(tables_3_and_4, folder, options, domain, tracks)], strict=True))

    make_folder(folder)
    with engine_of(options).kept_ready():
        for name in names:
            log.info(f"Running {name}")
            level = log.logger.level
            log.setLevel("WARNING")  # each builds many networks
            try:
                report = by_name[name]()
            finally:
                log.setLevel(level)
            with replacing(folder / f"{name}.txt") as temporary:
                temporary.write_text(report + "\n", "utf-8")
            yield report
