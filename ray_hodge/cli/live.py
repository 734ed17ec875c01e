"""The commands for live feeds."""

import gc
import math
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import ray_hodge
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log, printable
from ray_hodge.base.options import ENDS, READING, STREAMING
from ray_hodge.cli.flags import with_flags

if TYPE_CHECKING:
    from ray_hodge.live.feeds.base import Feed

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
    from ray_hodge.live.feeds.choice import feeds_at
    from ray_hodge.live.server import serving
    from ray_hodge.live.server.recipients import recipients_at

    streaming = {name: options.pop(name) for name in STREAMING if name in options}
    recipients = recipients_at(notify or [])
    with (
        serving.listening(host, port, token) as listener,
        lasting_temporary_folders(),
        ray_hodge.load(network, **options) as loaded,
    ):
        _check_feeds(feeds_at(feed or [], ""), loaded)
        loaded._let_go_of_mesh()
        with loaded.stream(state, **streaming) as stream:
            feeds = feeds_at(feed or [], stream._thread.gateway.state.identity)
            gc.freeze()  # or each full collection, of all that the libraries have loaded, holds fixes up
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
    from ray_hodge.api.inputs.options import hints_of
    from ray_hodge.formats.tracks.reading import read_tracks
    from ray_hodge.live.replay import replay as play
    from ray_hodge.trips.fixes.tracks import ReadContext

    factor = _factor(speed)
    reading = ReadContext(
        nodes=True,
        floors=1,
        dimensions=None,
        holds_origin=True,
        is_open=True,
        keeps_accuracy=True,
        hints=hints_of(options),
    )
    receipt = play(read_tracks(tracks, reading), to, token, factor)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in receipt.rejected.items())
    if not receipt.accepted + receipt.repeated + receipt.late:
        raise InputError(f"the server rejected every fix ({reasons}). In one batch, {receipt.problem}")
    if reasons:
        log.warning(f"the server rejected some fixes. In one batch, {receipt.problem}")
    counts = f"{counted(receipt.accepted, 'fix')} accepted, {receipt.repeated:,} repeated, {receipt.late:,} late"
    print(f"{counts}, {sum(receipt.rejected.values()):,} rejected" + f" ({reasons})" * bool(reasons))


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
    found, frame = stored_trips(state)
    if not frame and output.suffix.lower() not in RECORD_SUFFIXES:
        log.warning("the state does not say which coordinates its lines are in. It does once it has been served again")
    write_trips(output, found, frame or Frame(LOCAL, guessed=True))
    print(f"Wrote {counted(len(found), 'trip')} to {printable(str(output))}")


def move_state(
    folder: Annotated[Path, Argument(metavar="DIR", help="A state folder that no server is using.")],
    url: Annotated[str, Argument(metavar="URL", envvar="RAY_HODGE_STATE", help="postgresql://HOST/DATABASE")],
) -> None:
    """Move a state folder into PostgreSQL."""
    from ray_hodge.journal.states import is_database, postgres

    if not is_database(url):
        raise InputError("the second argument must be a database. Give postgresql://HOST/DATABASE.")
    trips = postgres(InputError, "this host").move(folder, url)
    print(f"Moved {counted(trips, 'trip')} and all that is under way. Serve the database; {folder} is now a backup.")


def live_demo(options: Any, port: int) -> None:
    from ray_hodge.domain.coordinates.frame import LOCAL
    from ray_hodge.experiments import museum
    from ray_hodge.experiments.visitors import Visitors
    from ray_hodge.formats.geojson import write_geojson
    from ray_hodge.live.server import serving

    with serving.listening("127.0.0.1", port, None) as listener, tempfile.TemporaryDirectory() as folder:
        write_geojson(domain := Path(folder, "museum.geojson"), museum.floor_plan(), LOCAL)
        with ray_hodge.build(domain, **{"nodes": museum.NODES} | options) as network:
            stream = network.stream(reorder=0, expire=5)
            log.info("Open the address below in a browser. Ctrl-C ends the demo")
            serving.serve(stream._thread, listener, None, [Visitors(options.get("seed", 0))])


def _check_feeds(feeds: list["Feed"], network: "ray_hodge.Network") -> None:
    for each in feeds:
        if each.needs_degrees and network.info()["crs"] == "local":
            raise InputError(
                f"the feed {each.name} gives longitudes and latitudes, but the network has plain x and y. "
                "Build it with --crs."
            )


def _factor(speed: str) -> float:
    try:
        if (factor := math.inf if speed == "max" else float(speed) or math.inf) >= 1e-3:
            return factor
    except ValueError:
        pass
    raise InputError(f"--speed is {speed!r}. Give a number such as 1 or 60, or max.")
