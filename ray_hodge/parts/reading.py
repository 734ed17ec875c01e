"""The first step for a large input: tasks read its pieces, and deal their rows out to the parts."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Ints, groups_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.base.progress import progress
from ray_hodge.base.sizes import text_bytes
from ray_hodge.engine.tasks import NotHereError, Stored, Task, TaskRunner
from ray_hodge.formats.decisions import tell
from ray_hodge.formats.sense.movers import are_numbered_from_the_start, restart_in_each_file
from ray_hodge.formats.sense.names import as_seen
from ray_hodge.formats.sources import Source, files_in
from ray_hodge.formats.tracks.joining import in_known_axes, origin_of, tracks_of
from ray_hodge.formats.tracks.pieces import Span, are_read_alike, rows_in_span, spans_of
from ray_hodge.formats.tracks.rows import FILE, Rows
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

PART_BYTES = 48 * 2**20  # of text
_TABLES = re.compile(r"\.(csv|tsv|tab|txt|parquet|pq)")
_OUTLINED_TRACKS = 1000  # of a span, by which it is told whether ids restart in each file
_ROW = "row"  # a row's number within its span
_SPAN_ROWS = 2**32


class NeedsWholeError(InputError):
    """The input cannot be read in parts. Reading it whole either works, or finds the fault with its line."""


@dataclass(frozen=True)
class _SpanSettings:
    span: Span
    context: ReadContext
    part_count: int


@dataclass(frozen=True)
class _SpanSummary:
    """What the client learns of a span, whose rows it never sees."""

    model: Rows  # with none of its rows, but the count of those that were dropped
    movers: pl.DataFrame | None  # each distinct mover and track, if the table has both
    outlines: pl.DataFrame | None  # a few rows of some tracks, if they are numbered from 0 or 1


@dataclass(frozen=True)
class Joining:
    """How the slices of a part become tracks. It was decided once, for all files."""

    model: Rows
    files: Sequence[int]  # the number of each span's file
    names_movers: bool  # whether a track's name begins with its mover's
    context: ReadContext

    def tracks_in(self, slices: Sequence[pl.DataFrame]) -> tuple[Tracks, Ints] | None:
        """The tracks of a part, and a key that orders them as the files do. None if the part has no rows."""
        table = pl.concat(
            own.with_columns(pl.col(_ROW).cast(pl.Int64) + span * _SPAN_ROWS, pl.lit(file, pl.Int32).alias(FILE))
            for span, (own, file) in enumerate(zip(slices, self.files, strict=True))
        )
        if table.is_empty():
            return None
        if self.names_movers:
            name = pl.concat_str(pl.col("mover", "track").cast(pl.String), separator="/")
            table = table.with_columns(track=name.cast(pl.Categorical))
        first_rows = dict(table.group_by("track").agg(pl.col(_ROW).min()).rows())
        tracks = tracks_of([replace(self.model, table=table.drop(_ROW, "mover", strict=False))], self.context)

        # A track that a repair has split off follows the one that it came from.
        keys = [first_rows.get(name, first_rows.get(name.rpartition(" (")[0], 0)) for name in tracks.names]
        return tracks, np.maximum.accumulate(np.array(keys, np.int64))


@dataclass(frozen=True)
class PartedInput:
    """A large input whose rows the engine holds."""

    runner: TaskRunner
    joining: Joining
    slices: list[list[Stored]]  # by part, and then by span
    dropped: Counter[str]  # rows that are in no slice, by reason


def read_in_parts(paths: Sequence[Path], context: ReadContext, runner: TaskRunner) -> PartedInput:
    """Have tasks read some tables. Raises NeedsWholeError unless they all read their pieces alike."""
    files = [file for path in paths for file in (files_in(path) if path.is_dir() else [path])]
    for file in files:
        if not (file.is_file() and _TABLES.fullmatch(Source(file.name, b"").suffix)):
            raise NeedsWholeError(f"{file} is no plain table")
    spans = [span for file in files for span in spans_of(file)]
    part_count = math.ceil(sum(map(text_bytes, files)) / PART_BYTES)
    tasks = (Task(read_span, _SpanSettings(span, context, part_count), outputs=part_count) for span in spans)

    summaries: list[_SpanSummary] = []
    slices = []
    with progress("Reading", len(spans)) as reach:
        for summary, stored in runner.run(tasks, lambda: None):
            summaries.append(summary)
            slices.append(stored)
            if not are_read_alike([summaries[0].model, summary.model]):
                raise NeedsWholeError(f"not all of {summary.model.origin} is read in the same way as its first rows")
            reach(len(slices))

    models = [summary.model for summary in summaries]
    if _ids_restart(summaries):
        raise NeedsWholeError("the ids restart in each file")
    tell(decision for model in {model.origin: model for model in models}.values() for decision in model.decisions)
    log.info(f"Read {counted(len(files), 'file')} into {counted(part_count, 'part')}")
    numbers = {file: number for number, file in enumerate(files)}
    model = replace(models[0], origin=origin_of(models), dropped={}, decisions=())
    hints = {name: value for name, value in context.hints.items() if name != "tracks_crs"}  # which is applied
    joining = Joining(
        model, [numbers[span.path] for span in spans], _names_movers(summaries), replace(context, hints=hints)
    )
    dropped = sum((Counter(each.dropped) for each in models), Counter[str]())
    return PartedInput(runner, joining, [list(own) for own in zip(*slices, strict=True)], dropped)


def read_span(settings: _SpanSettings) -> list[Any]:
    """A task: the summary of a span, and its rows for each part."""
    span = settings.span
    try:
        if span.whole_path.stat().st_size != span.file_bytes:
            raise FileNotFoundError
        pieces = rows_in_span(span, settings.context)
    except OSError:
        raise NotHereError(f"{span.path} has changed or cannot be read") from None
    if not pieces or not are_read_alike(pieces):
        raise NeedsWholeError(f"{span.path} has rows that need the others to be read rightly, or has no ids")

    dropped = sum((Counter(piece.dropped) for piece in pieces), Counter[str]())
    rows = replace(pieces[0], table=pl.concat(piece.table for piece in pieces), dropped=dropped)
    rows = replace(in_known_axes(rows, settings.context), crs=None)
    table = rows.table.with_row_index(_ROW).rechunk()
    movers = table.select("mover", "track").unique() if "mover" in table.columns else None
    summary = _SpanSummary(replace(rows, table=rows.table.clear()), movers, _outlines(rows))
    return [
        summary,
        *(table[own] for own in groups_of(_parts_of(table["track"], settings.part_count), settings.part_count)),
    ]


def _parts_of(ids: pl.Series, part_count: int) -> Ints:
    """The part of each row. The hash is the same on every host."""
    distinct = ids.drop_nulls().unique()
    codes = distinct.to_physical().to_numpy()
    part_by_code = np.zeros(codes.max(initial=0) + 1, np.int16)
    part_by_code[codes] = [zlib.crc32(as_seen(name).encode()) % part_count for name in distinct]
    return part_by_code[ids.to_physical().fill_null(0).to_numpy()]


def _outlines(rows: Rows) -> pl.DataFrame | None:
    """The first rows of some tracks, and those at their ends in time and in space."""
    if not are_numbered_from_the_start(rows.table["track"]):
        return None
    names = rows.table["track"].drop_nulls().unique().cast(pl.String).to_list()
    lowest = sorted(names, key=lambda name: (len(name), name))[:_OUTLINED_TRACKS]
    table = rows.table.select("track", "time", *rows.axes).filter(pl.col("track").is_in(lowest))
    place = pl.int_range(pl.len())
    extremes = [(place == pl.col(name).arg_min()) | (place == pl.col(name).arg_max()) for name in ("time", *rows.axes)]
    return table.filter(pl.any_horizontal(place < 4, *extremes).over("track"))


def _ids_restart(summaries: Sequence[_SpanSummary]) -> bool:
    by_file: dict[str, list[pl.DataFrame]] = {summary.model.origin: [] for summary in summaries}
    for summary in summaries:
        by_file[summary.model.origin] += [] if summary.outlines is None else [summary.outlines]
    if not all(by_file.values()):
        return False
    return restart_in_each_file([pl.concat(tables) for tables in by_file.values()], summaries[0].model.axes)


def _names_movers(summaries: Sequence[_SpanSummary]) -> bool:
    pairs = [summary.movers for summary in summaries if summary.movers is not None]
    return bool(pairs) and not pl.concat(pairs).drop_nulls().unique()["track"].is_unique().all()
