"""Reads the tracks of a batch, either whole or, if the files are large, in parts that parallel tasks handle.

Most inputs are read whole, into this process. Large files are read in parts by the engine's tasks, and this process
then holds only a sample of their tracks. If the parts turn out not to stand alone, the work starts again on the whole.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ray_hodge.api.inputs.domains import OpenedDomain
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.saved_cleaning import apply_saved_cleaning, saved_max_error
from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.inputs.tracks import as_tracks, place_tracks
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log, muted
from ray_hodge.base.sizes import are_large
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.parts.classifying import sample_tracks
from ray_hodge.parts.reading import NeedsWholeError, PartedInput, read_in_parts
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

T = TypeVar("T")


@dataclass
class BatchInput:
    """The tracks that have been read for one batch: all of them, or a sample while the engine holds the rest.

    `tracks` is replaced as it is cleaned and placed, so that the fixes are in memory only once.
    """

    tracks: Tracks  # only a sample, if `parted` is set
    parted: PartedInput | None = None  # the whole input, if it was read in parts
    max_error: float | None = None  # a limit on the error of fixes that is yet to be applied to the parts

    def quiet_if_sample(self) -> AbstractContextManager[None]:
        """Mute notes to the user in a `with` block if the tracks are only a sample, as the full run will give them."""
        return muted() if self.parted else nullcontext()

    def clean_and_place(self, layout: Layout, rules: Rules, options: Options) -> Rules:
        """Get tracks ready to classify: clean them by the limits saved with the map, and convert them to its positions.

        Return the rules with those limits.
        """
        saved = layout.source.cleaning
        self.max_error = saved_max_error(saved, options)
        with self.quiet_if_sample():
            self.tracks, rules = apply_saved_cleaning(self.tracks, rules, saved, options)
            try:
                self.tracks = place_tracks(layout, self.tracks, rules.limits)
            except InputError as error:
                if self.parted:
                    raise NeedsWholeError(f"a part of it cannot be used alone ({error})") from None
                raise error from None
        return rules


def sample_parts_for(rules: Rules, opened: OpenedDomain) -> int:
    """Return how many parts (groups of tracks) of a large input to load as a sample before classifying it all.

    It is 0 if the trips depend on each other, so that the input must be read whole.
    """
    is_real_valued = isinstance(opened, SolvedNetwork) and opened.columns is None
    return 0 if rules.ends == "nodes" or is_real_valued else 1


def is_large(tracks: Any, is_on_cluster: bool = False) -> bool:
    """Say whether tracks are given as files so large that parallel tasks should read them, and not this process."""
    inputs = _as_sequence(tracks)
    return all(map(is_path, inputs)) and are_large(inputs, is_on_cluster)


def read_and_process(
    tracks: Any,
    context: ReadContext,
    engine: EngineChoice,
    process: Callable[[BatchInput], T],
    sample_parts: int,
) -> T:
    """Read a caller's tracks, and return what `process` makes of them.

    Large files are read in parts, unless `sample_parts` is 0. If the parts cannot be used, the files are read whole,
    so `process` may be called a second time.
    """
    if sample_parts and not context.nodes and is_large(tracks, engine.is_cluster):
        paths = [Path(path) for path in _as_sequence(tracks)]
        try:
            with engine.task_runner() as runner:
                parted = read_in_parts(paths, context, runner)
                return process(BatchInput(sample_tracks(parted, sample_parts), parted))
        except NeedsWholeError as reason:
            log.info(f"Reading all the tracks in this process, as {reason}")
    return process(BatchInput(_read_whole(tracks, context)))


def _as_sequence(tracks: Any) -> Sequence[Any]:
    return tracks if isinstance(tracks, list | tuple) else [tracks]


def _read_whole(caller_input: Any, context: ReadContext) -> Tracks:
    tracks = as_tracks(caller_input, context)
    log.info(f"Read {count_with_noun(len(tracks.names), 'track')} with {count_with_noun(len(tracks.times), 'fix')}")
    return tracks
