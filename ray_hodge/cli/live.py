"""The commands for live tracking: serving feeds, replaying tracks to a server, and exporting or moving its state."""

import gc
import math
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ray_hodge
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, escape_controls, log
from ray_hodge.base.options import ENDS, READING, STREAMING
from ray_hodge.cli.flags import with_flags

if TYPE_CHECKING:
    from ray_hodge.live.feeds.base import Feed

_MIN_SPEED = 1e-3  # of a replay, as a multiple of real speed

PORT = 8420
Port = Annotated[int, Option(metavar="N", min=0, max=65535, help="The server's port; 0 takes a free one.")]
Token = Annotated[str | None, Option(metavar="TEXT", envvar="RAY_HODGE_TOKEN", help="The server's secret.")]


@with_flags(*STREAMING, *ENDS, "landmarks", "forms", "regions", "engine", "address")
def serve(
    options: Any,
    network: Annotated[str, Argument(metavar="NETWORK", help="A folder made by build, or ray:NAME.")],
    state: Annotated[
        str,
        Option(
            metavar="DIR|URL",
            envvar="RAY_HODGE_STATE",
            help="The folder or postgresql:// database for fixes and trips.",
        ),
    ],
    feed: Annotated[
        list[str] | None,
        Option(metavar="URL", help="mqtt://, ais+tcp://, ais+udp://, gtfs+https://, or - for standard input."),
    ] = None,
    notify: Annotated[
        list[str] | None,
        Option(
            metavar="URL",
            envvar="RAY_HODGE_NOTIFY",
            help="Send alerts to a webhook, https://, or to mqtt://HOST/TOPIC.",
        ),
    ] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen. All but loopback need a token.")
    ] = "127.0.0.1",
    port: Port = PORT,
    token: Token = None,
) -> None:
    """Classify live feeds, and show them on a map."""
    from ray_hodge.engine.on_ray.scratch import lasting_temporary_folders
    from ray_hodge.live.feeds.from_url import make_feeds
    from ray_hodge.live.server import serving
    from ray_hodge.live.server.recipients import make_recipients

    streaming = {name: options.pop(name) for name in STREAMING if name in options}
    recipients = make_recipients(notify or [])
    feed_urls = feed or []

    with (
        serving.bind_listener(host, port, token) as listener,
        lasting_temporary_folders(),
        ray_hodge.load(network, **options) as loaded,
    ):
        # Check the feeds before the state is opened. They are made again below, once its identity is known.
        _check_feed_coordinates(make_feeds(feed_urls, ""), loaded)
        loaded._release_mesh()

        with loaded.stream(state, **streaming) as stream:
            feeds = make_feeds(feed_urls, stream._thread.gateway.state.identity)
            # Otherwise each full garbage collection scans all that the libraries have loaded, and holds fixes up.
            gc.freeze()
            serving.serve(stream._thread, listener, token, feeds, recipients)


@with_flags(*READING)
def replay(
    options: Any,
    tracks: Annotated[list[Path], Argument(metavar="TRACKS", help="Files or folders, as for classify.")],
    to: Annotated[str, Option(metavar="URL", help="The server's address.")],
    speed: Annotated[str, Option(metavar="X|max", help="Times real speed. With max or 0, flat out.")] = "1",
    token: Token = None,
) -> None:
    """Play tracks into a server."""
    from ray_hodge.api.inputs.options import reading_hints_of
    from ray_hodge.formats.tracks.reading import read_tracks
    from ray_hodge.live.replay import replay as play
    from ray_hodge.trips.fixes.tracks import ReadContext

    speed_factor = _parse_speed(speed)
    reading = ReadContext(
        nodes=True,
        floors=1,
        dimensions=None,
        holds_origin=True,
        is_open=True,
        keeps_accuracy=True,
        hints=reading_hints_of(options),
    )
    receipt = play(read_tracks(tracks, reading), to, token, speed_factor)

    reasons = ", ".join(f"{count:,} {reason}" for reason, count in receipt.rejected.items())
    if receipt.accepted + receipt.repeated + receipt.late == 0:
        raise InputError(f"the server rejected every fix ({reasons}). In one batch, {receipt.problem}")
    if reasons:
        log.warning(f"the server rejected some fixes. In one batch, {receipt.problem}")

    summary = (
        f"{count_with_noun(receipt.accepted, 'fix')} accepted, {receipt.repeated:,} repeated, {receipt.late:,} late"
    )
    summary += f", {sum(receipt.rejected.values()):,} rejected"
    if reasons:
        summary += f" ({reasons})"
    print(summary)


def trips(
    state: Annotated[str, Argument(metavar="STATE", envvar="RAY_HODGE_STATE", help="A server's folder or database.")],
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE", help="A .jsonl, .csv, .geojson, .gpkg or .parquet.")
    ],
) -> None:
    """Write a server's trips to a file, as they are now known. The server may be running."""
    from ray_hodge.domain.coordinates.frame import LOCAL, Frame
    from ray_hodge.formats.results.trip_files import RECORD_SUFFIXES, TRIP_SUFFIXES, write_trips
    from ray_hodge.formats.writing import check_file_writable
    from ray_hodge.journal.export import stored_trips

    check_file_writable(output, *TRIP_SUFFIXES)
    known_trips, frame = stored_trips(state)
    if not frame and output.suffix.lower() not in RECORD_SUFFIXES:
        log.warning("the state does not say which coordinates its lines are in. It does once it has been served again")

    write_trips(output, known_trips, frame or Frame(LOCAL, guessed=True))
    print(f"Wrote {count_with_noun(len(known_trips), 'trip')} to {escape_controls(str(output))}")


def move_state(
    folder: Annotated[Path, Argument(metavar="DIR", help="A state folder that no server is using.")],
    url: Annotated[str, Argument(metavar="URL", envvar="RAY_HODGE_STATE", help="postgresql://HOST/DATABASE")],
) -> None:
    """Move a state folder into PostgreSQL."""
    from ray_hodge.journal.states import import_postgres_state, is_database

    if not is_database(url):
        raise InputError("the second argument must be a database. Give postgresql://HOST/DATABASE.")

    trip_count = import_postgres_state(InputError, "this host").move(folder, url)
    moved = count_with_noun(trip_count, "trip")
    print(f"Moved {moved} and all that is under way. Serve the database; {folder} is now a backup.")


def live_demo(options: Any, port: int) -> None:
    """Serve a live map on which generated visitors walk through the demo's museum, until the user interrupts it."""
    from ray_hodge.domain.coordinates.frame import LOCAL
    from ray_hodge.experiments import museum
    from ray_hodge.experiments.visitors import Visitors
    from ray_hodge.formats.geojson import write_geojson
    from ray_hodge.live.server import serving

    with serving.bind_listener("127.0.0.1", port, None) as listener, tempfile.TemporaryDirectory() as folder:
        domain = Path(folder, "museum.geojson")
        write_geojson(domain, museum.floor_plan(), LOCAL)

        build_options = {"nodes": museum.NODES} | options
        with ray_hodge.build(domain, **build_options) as network:
            stream = network.stream(reorder=0, expire=5)
            log.info("Open the address below in a browser. Ctrl-C ends the demo")
            visitors = Visitors(options.get("seed", 0))
            serving.serve(stream._thread, listener, None, [visitors])


def _check_feed_coordinates(feeds: list["Feed"], network: "ray_hodge.Network") -> None:
    """Refuse a feed that gives longitudes and latitudes if the network has only plain x and y."""
    for feed in feeds:
        if feed.needs_degrees and network.info()["crs"] == "local":
            raise InputError(
                f"the feed {feed.name} gives longitudes and latitudes, but the network has plain x and y. "
                "Build it with --crs."
            )


def _parse_speed(speed: str) -> float:
    """Parse the --speed of a replay as a multiple of real speed. Both "max" and 0 give infinity."""
    if speed == "max":
        return math.inf

    with suppress(ValueError):
        factor = float(speed)
        if factor == 0:
            return math.inf
        if factor >= _MIN_SPEED:
            return factor
    raise InputError(f"--speed is {speed!r}. Give a number such as 1 or 60, or max.")
