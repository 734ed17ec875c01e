"""Adjusting the names of tracks across files, so that rows share a name only if they belong to one track.

The functions work on `parts`: the rows of each file, or of each piece of a large file.
"""

from collections import defaultdict
from dataclasses import replace

import polars as pl

from ray_hodge.base.notes import log
from ray_hodge.formats.sense.movers import ids_restart_in_each_file
from ray_hodge.formats.sense.names import find_lookalikes
from ray_hodge.formats.tracks.rows import Rows

_TRACK = pl.col("track")


def names_in(tables: list[pl.DataFrame]) -> pl.Series:
    """List the different names of tracks in some tables, in the order in which they first appear."""
    names_by_table = [table["track"].unique(maintain_order=True) for table in tables]
    return pl.concat(names_by_table).unique(maintain_order=True).drop_nulls()


def file_numbers(parts: list[Rows]) -> dict[str, int]:
    """Give a number to each input file that fixes came from, by name. The chunks of one large file share its number."""
    files = dict.fromkeys(part.origin for part in parts)
    return {file: number for number, file in enumerate(files)}


def prefix_with_movers(parts: list[Rows]) -> list[Rows]:
    """Name each track "vehicle/trip", if the same id of a trip occurs for more than one vehicle."""
    pairs = [part.table.select("mover", "track").unique() for part in parts if "mover" in part.table.columns]
    if not pairs:
        return parts
    trips = pl.concat(pairs).drop_nulls().unique()["track"]  # each once for every vehicle that has it
    if trips.is_unique().all():
        return parts

    name = pl.concat_str(pl.col("mover", "track").cast(pl.String), separator="/").cast(pl.Categorical)
    return [part.with_columns(track=name) if "mover" in part.table.columns else part for part in parts]


def merge_lookalikes(parts: list[Rows], origin: str) -> list[Rows]:
    """Give one spelling to the ids of tracks that differ only in invisible characters."""
    names = names_in([part.table for part in parts]).to_list()
    replacements = find_lookalikes(names, origin)
    if not replacements:
        return parts
    name = _TRACK.cast(pl.String).replace(replacements).cast(pl.Categorical)
    return [part.with_columns(track=name) for part in parts]


def distrust_restarting_ids(parts: list[Rows], axes: list[str], origin: str) -> list[Rows]:
    """Keep different files' tracks apart if each file numbers its tracks anew, by marking all rows as having no ids."""
    if not axes or not all(part.has_ids for part in parts):
        return parts

    tables_by_file = defaultdict(list)
    for part in parts:
        tables_by_file[part.origin].append(part.table.select("track", "time", *axes))
    if not ids_restart_in_each_file([pl.concat(tables) for tables in tables_by_file.values()], axes):
        return parts

    log.warning(
        f"{origin}: the ids restart in each file, and tracks do not go on where their namesakes ended, so kept the "
        "files apart. If they are the same movers, put them in one file"
    )
    return [replace(part, has_ids=False) for part in parts]


def prefix_with_files(parts: list[Rows]) -> list[Rows]:
    """Prefix the file's name to a track's name, such as "Morning ride", that is in two files, so they are not merged.

    Tracks that have ids keep their names.
    """
    number_by_file = file_numbers(parts)
    if len(number_by_file) == 1 or all(part.has_ids for part in parts):
        return parts

    uses = [part.table.select(_TRACK.unique(), file=pl.lit(number_by_file[part.origin])) for part in parts]
    names = pl.concat(uses).unique()["track"]  # each once for every file that has it
    is_shared = _TRACK.is_in(names.filter(names.is_duplicated()).implode())
    old_name = _TRACK.cast(pl.String)

    def add_prefix(part: Rows) -> Rows:
        if part.has_ids:
            return part
        prefix = f"{part.origin}: ".encode(errors="replace").decode()  # a path need not be valid Unicode
        return part.with_columns(track=pl.when(is_shared).then(pl.lit(prefix) + old_name).otherwise(old_name))

    return [add_prefix(part).compact() for part in parts]
