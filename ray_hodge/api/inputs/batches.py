"""The tracks of a batch: all of them in memory; or for large files, a sample of them, while the engine has the rest."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.prepare import Opened
from ray_hodge.api.inputs.saved_cleaning import cleaned_as_saved
from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.inputs.tracks import as_tracks, placed
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log, muted
from ray_hodge.base.sizes import are_large
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.parts.classifying import sample_of
from ray_hodge.parts.reading import NeedsWholeError, PartedInput, read_in_parts
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

T = TypeVar("T")


@dataclass
class BatchInput:
    """Tracks that have been read. They are replaced as they are cleaned and placed, so that they are held only once."""

    tracks: Tracks  # or a sample of them, if they are parted
    parted: PartedInput | None = None
    max_error: float | None = None  # that the parts must still be held to

    def quiet_if_sample(self) -> AbstractContextManager[None]:
        """Give no notes on a sample. They come when its part is classified."""
        return muted() if self.parted else nullcontext()

    def place(self, layout: Layout, rules: Rules, options: Options) -> Rules:
        """Clean the tracks as the domain says, and put them on it. Returns the rules with the domain's limits."""
        saved = layout.source.cleaning
        self.max_error = None if "max_error" in options else saved.max_error
        with self.quiet_if_sample():
            self.tracks, rules = cleaned_as_saved(self.tracks, rules, saved, options)
            try:
                self.tracks = placed(layout, self.tracks, rules.limits)
            except InputError as error:
                raise (
                    NeedsWholeError(f"a part of it cannot be used alone ({error})") if self.parted else error
                ) from None
        return rules


def sample_parts_for(rules: Rules, opened: Opened) -> int:
    """How many parts a classification needs as its sample; or 0 if its trips depend on each other, and so need all."""
    is_real_valued = isinstance(opened, SolvedNetwork) and opened.columns is None
    return 0 if rules.ends == "nodes" or is_real_valued else 1


def is_large(given: Any, is_on_cluster: bool = False) -> bool:
    several = given if isinstance(given, list | tuple) else [given]
    return all(map(is_path, several)) and are_large(several, is_on_cluster)


def with_tracks(
    given: Any,
    context: ReadContext,
    engine: EngineChoice,
    work: Callable[[BatchInput], T],
    sample_parts: int,
) -> T:
    """Read tracks, and do some work with them. Large files are read in parts, unless `sample_parts` is 0."""
    if sample_parts and not context.nodes and is_large(given, engine.is_cluster):
        paths = list(map(Path, given if isinstance(given, list | tuple) else [given]))
        try:
            with engine.task_runner() as runner:
                parted = read_in_parts(paths, context, runner)
                return work(BatchInput(sample_of(parted, sample_parts), parted))
        except NeedsWholeError as reason:
            log.info(f"Reading all the tracks in this process, as {reason}")
    return work(BatchInput(_read_whole(given, context)))


def _read_whole(given: Any, context: ReadContext) -> Tracks:
    tracks = as_tracks(given, context)
    log.info(f"Read {counted(len(tracks.names), 'track')} with {counted(len(tracks.times), 'fix')}")
    return tracks
