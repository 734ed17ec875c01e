"""Reads large files of tracks in parallel, and regroups their rows into parts that each hold whole tracks.

Each task reads one span of a file. This is the first of two steps, and classifying is the second.
"""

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
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.base.progress import progress
from ray_hodge.base.sizes import text_bytes
from ray_hodge.engine.tasks import NotHereError, Stored, Task, TaskRunner
from ray_hodge.formats.decisions import log_decisions
from ray_hodge.formats.sense.movers import are_numbered_from_the_start, ids_restart_in_each_file
from ray_hodge.formats.sense.names import visible_spelling
from ray_hodge.formats.sources import Source, files_in
from ray_hodge.formats.tracks.joining import convert_to_known_axes, describe_origins, join_into_tracks
from ray_hodge.formats.tracks.pieces import Span, are_read_alike, divide_into_spans, rows_in_span
from ray_hodge.formats.tracks.rows import FILE, Rows
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

# About how much of the input, as plain text, goes into one part.
PART_BYTES = 48 * 2**20
_TABLE_SUFFIX = re.compile(r"\.(csv|tsv|tab|txt|parquet|pq)")

# To tell whether ids restart in each file, each span sends an excerpt of its lowest-numbered tracks. It has enough of
# their first rows that a long track is not taken for a poll of a feed.
_EXCERPT_TRACKS = 1000
_EXCERPT_FIRST_ROWS = 4

# The column of a slice that has each row's number within its span. No span has as many rows as the bound, so
# `span * bound + row` orders the rows of all spans.
_ROW = "row"
_MAX_SPAN_ROWS = 2**32


class NeedsWholeError(InputError):
    """Signals that large files of tracks cannot be divided among tasks, and must be read whole by one process.

    Reading them whole either works, or finds the fault with its line.
    """


@dataclass(frozen=True)
class _SpanSettings:
    """What a task needs to read one span of lines of a large file, and to divide its rows into parts by track."""

    span: Span
    context: ReadContext
    part_count: int


@dataclass(frozen=True)
class _SpanSummary:
    """What a task reports on its span of a large file of tracks, so that the client can check that all spans agree."""

    template: Rows  # how the span was read and how many rows were dropped, with an empty table
    mover_track_pairs: pl.DataFrame | None  # each distinct pair, if the table has both columns
    excerpt: pl.DataFrame | None  # a few rows of some tracks, if they are numbered from 0 or 1


@dataclass(frozen=True)
class PartJoiner:
    """Assembles the rows of one part of a large input into tracks, in a way that was decided once for all the files."""

    template: Rows  # how all the spans were read, with an empty table
    file_by_span: Sequence[int]  # the number of each span's file
    prefixes_mover: bool  # whether a track's name begins with its mover's
    context: ReadContext

    def join(self, slices: Sequence[pl.DataFrame]) -> tuple[Tracks, Ints] | None:
        """Assemble one part of a large input into tracks, and return them with keys that sort them in the files' order.

        There is a slice for each span. The result is None if they have no rows.
        """
        table = pl.concat(
            _with_origin_columns(part_slice, span, file)
            for span, (part_slice, file) in enumerate(zip(slices, self.file_by_span, strict=True))
        )
        if table.is_empty():
            return None
        if self.prefixes_mover:
            full_name = pl.concat_str(pl.col("mover", "track").cast(pl.String), separator="/")
            table = table.with_columns(track=full_name.cast(pl.Categorical))

        first_row_by_track = dict(table.group_by("track").agg(pl.col(_ROW).min()).rows())
        rows = replace(self.template, table=table.drop(_ROW, "mover", strict=False))
        tracks = join_into_tracks([rows], self.context)
        return tracks, _sort_keys(tracks.names, first_row_by_track)


def _with_origin_columns(part_slice: pl.DataFrame, span: int, file: int) -> pl.DataFrame:
    """Mark some rows of a large input with their file and their place in the whole, so that their order is not lost."""
    row_in_input = pl.col(_ROW).cast(pl.Int64) + span * _MAX_SPAN_ROWS
    return part_slice.with_columns(row_in_input, pl.lit(file, pl.Int32).alias(FILE))


def _sort_keys(names: Sequence[str], first_row_by_track: dict[str, int]) -> Ints:
    """Give each track a key from where its first row was, to restore the input's order after parallel tasks finish."""
    keys = []
    for name in names:
        # A track that a repair has split off is named "NAME (...)", and follows the one that it came from.
        parent_name = name.rpartition(" (")[0]
        parent_row = first_row_by_track.get(parent_name, 0)
        keys.append(first_row_by_track.get(name, parent_row))
    return np.maximum.accumulate(np.array(keys, np.int64))


@dataclass(frozen=True)
class PartedInput:
    """Large files of tracks that were read and divided into parts, which the engine holds for tasks to classify."""

    runner: TaskRunner
    joiner: PartJoiner
    slices: list[list[Stored]]  # by part, and then by span
    dropped: Counter[str]  # how many rows are in no slice, by reason


def read_in_parts(paths: Sequence[Path], context: ReadContext, runner: TaskRunner) -> PartedInput:
    """Have parallel tasks read large tables of fixes, and divide the rows into parts that each hold whole tracks.

    Raises NeedsWholeError unless all the spans are read in the same way, and each id means one track in all files.
    """
    files = _list_tables(paths)
    spans = [span for file in files for span in divide_into_spans(file)]
    part_count = math.ceil(sum(map(text_bytes, files)) / PART_BYTES)

    summaries, slices_by_span = _read_spans(spans, part_count, context, runner)
    if _ids_restart_in_each_file(summaries):
        raise NeedsWholeError("the ids restart in each file")

    templates = [summary.template for summary in summaries]
    template_by_file = {template.origin: template for template in templates}
    log_decisions(decision for template in template_by_file.values() for decision in template.decisions)
    log.info(f"Read {count_with_noun(len(files), 'file')} into {count_with_noun(part_count, 'part')}")

    joiner = _make_joiner(files, spans, summaries, context)
    slices_by_part = [list(slices) for slices in zip(*slices_by_span, strict=True)]
    return PartedInput(runner, joiner, slices_by_part, _total_dropped(templates))


def _list_tables(paths: Sequence[Path]) -> list[Path]:
    """List the files of tracks to read in parallel, opening folders. Raises NeedsWholeError unless all are tables."""
    files: list[Path] = []
    for path in paths:
        files += files_in(path) if path.is_dir() else [path]

    for file in files:
        is_table = file.is_file() and _TABLE_SUFFIX.fullmatch(Source(file.name, b"").suffix)
        if not is_table:
            raise NeedsWholeError(f"{file} is no plain table")
    return files


def _read_spans(
    spans: Sequence[Span], part_count: int, context: ReadContext, runner: TaskRunner
) -> tuple[list[_SpanSummary], list[list[Stored]]]:
    """Read large files of tracks with a task for each span of lines, and return summaries and handles to the rows."""
    tasks = (Task(read_span, _SpanSettings(span, context, part_count), outputs=part_count) for span in spans)
    summaries: list[_SpanSummary] = []
    slices_by_span = []
    with progress("Reading", len(spans)) as report_progress:
        for summary, slices in runner.run(tasks, lambda: None):
            summaries.append(summary)
            slices_by_span.append(slices)
            if not are_read_alike([summaries[0].template, summary.template]):
                raise NeedsWholeError(f"not all of {summary.template.origin} is read in the same way as its first rows")
            report_progress(len(summaries))
    return summaries, slices_by_span


def _make_joiner(
    files: Sequence[Path], spans: Sequence[Span], summaries: Sequence[_SpanSummary], context: ReadContext
) -> PartJoiner:
    """Decide once, for all the files of a large input, how tasks are to assemble its rows into named tracks."""
    templates = [summary.template for summary in summaries]
    number_by_file = {file: number for number, file in enumerate(files)}

    # The tasks that read the spans have applied --tracks-crs already.
    hints = {name: value for name, value in context.hints.items() if name != "tracks_crs"}
    return PartJoiner(
        template=replace(templates[0], origin=describe_origins(templates), dropped={}, decisions=()),
        file_by_span=[number_by_file[span.path] for span in spans],
        prefixes_mover=_movers_share_track_ids(summaries),
        context=replace(context, hints=hints),
    )


def read_span(settings: _SpanSettings) -> list[Any]:
    """Read one span of lines of a large file of tracks, as a task, and divide its rows into parts by track.

    Return its summary, and then a slice of its rows for each part.
    """
    rows = _read_span_rows(settings.span, settings.context)
    rows = replace(convert_to_known_axes(rows, settings.context), crs=None)
    table = rows.table.with_row_index(_ROW).rechunk()

    summary = _SpanSummary(
        template=replace(rows, table=rows.table.clear()),
        mover_track_pairs=table.select("mover", "track").unique() if "mover" in table.columns else None,
        excerpt=_excerpt_of(rows),
    )
    rows_by_part = groups_of(_assign_parts(table["track"], settings.part_count), settings.part_count)
    slices = [table[part_rows] for part_rows in rows_by_part]
    return [summary, *slices]


def _read_span_rows(span: Span, context: ReadContext) -> Rows:
    """Read one span of lines of a file of tracks as a table. Raises NotHereError if this host lacks the same file."""
    try:
        if span.absolute_path.stat().st_size != span.file_bytes:
            raise FileNotFoundError
        pieces = rows_in_span(span, context)
    except OSError:
        raise NotHereError(f"{span.path} has changed or cannot be read") from None
    if not pieces or not are_read_alike(pieces):
        raise NeedsWholeError(f"{span.path} has rows that need the others to be read rightly, or has no ids")

    table = pl.concat(piece.table for piece in pieces)
    return replace(pieces[0], table=table, dropped=_total_dropped(pieces))


def _total_dropped(readings: Sequence[Rows]) -> Counter[str]:
    """Add up, by reason, how many rows were left out while reading the several spans or chunks of a file of tracks."""
    return sum((Counter(rows.dropped) for rows in readings), Counter[str]())


def _assign_parts(track_ids: pl.Series, part_count: int) -> Ints:
    """Assign rows to parts by a hash of the track's id, so that one task gets all of a track. All hosts hash alike."""
    # The ids are categorical, so each distinct one is hashed once, and rows are looked up by their codes.
    distinct_ids = track_ids.drop_nulls().unique()
    codes = distinct_ids.to_physical().to_numpy()
    part_by_code = np.zeros(codes.max(initial=0) + 1, np.int16)
    part_by_code[codes] = [zlib.crc32(visible_spelling(name).encode()) % part_count for name in distinct_ids]
    return part_by_code[track_ids.to_physical().fill_null(0).to_numpy()]


def _excerpt_of(rows: Rows) -> pl.DataFrame | None:
    """Pick a few rows from a span of a file, by which to tell later whether each file numbers its tracks afresh.

    They are the first rows of its lowest-numbered tracks, and those at their extremes in time and space. The result is
    None unless the tracks are numbered from 0 or 1.
    """
    if not are_numbered_from_the_start(rows.table["track"]):
        return None
    names = rows.table["track"].drop_nulls().unique().cast(pl.String).to_list()
    lowest_names = sorted(names, key=lambda name: (len(name), name))[:_EXCERPT_TRACKS]
    table = rows.table.select("track", "time", *rows.axes).filter(pl.col("track").is_in(lowest_names))

    row_in_track = pl.int_range(pl.len())
    is_early = row_in_track < _EXCERPT_FIRST_ROWS
    is_extreme_by_column = [
        (row_in_track == pl.col(column).arg_min()) | (row_in_track == pl.col(column).arg_max())
        for column in ("time", *rows.axes)
    ]
    return table.filter(pl.any_horizontal(is_early, *is_extreme_by_column).over("track"))


def _ids_restart_in_each_file(summaries: Sequence[_SpanSummary]) -> bool:
    """Say whether each file numbers its tracks afresh, so that one id means different tracks in different files."""
    excerpts_by_file: dict[str, list[pl.DataFrame]] = {summary.template.origin: [] for summary in summaries}
    for summary in summaries:
        if summary.excerpt is not None:
            excerpts_by_file[summary.template.origin].append(summary.excerpt)
    if not all(excerpts_by_file.values()):
        return False

    tables = [pl.concat(excerpts) for excerpts in excerpts_by_file.values()]
    return ids_restart_in_each_file(tables, summaries[0].template.axes)


def _movers_share_track_ids(summaries: Sequence[_SpanSummary]) -> bool:
    """Say whether several movers have a track with the same id, so that a track's name needs its mover's too."""
    pairs_by_span = [summary.mover_track_pairs for summary in summaries if summary.mover_track_pairs is not None]
    if not pairs_by_span:
        return False
    distinct_pairs = pl.concat(pairs_by_span).drop_nulls().unique()
    return not distinct_pairs["track"].is_unique().all()
