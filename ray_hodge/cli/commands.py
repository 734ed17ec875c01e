"""The Typer application, and its commands for batches of tracks and for stored networks.

Each command imports what it needs only when it runs, which keeps `--help` quick.
"""

import json
import shlex
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import ray_hodge
from ray_hodge.base.notes import count_with_noun, escape_controls, join_with_and, log
from ray_hodge.base.options import BUILDING, CLASSIFYING, MESHING, READING, ROUTING, RUNNING
from ray_hodge.base.sizes import are_large
from ray_hodge.cli import chaos, cluster, live
from ray_hodge.cli.flags import with_flags
from ray_hodge.cli.outputs import PANEL, check_output, with_outputs
from ray_hodge.experiments import NAMES

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

# With more input than this, Ray starts while the libraries are imported and the input is read.
_EARLY_RAY_BYTES = 2**20

_MAX_NAMES_SHOWN = 12  # gates or landmarks, in the description of a network
_DOMAINS = "Obstacles (GeoJSON, GeoPackage, Shapefile, KML, WKT), a mesh (.off, .obj, .ply, .npz) or a CSV of sensors"
DomainOrNetwork = Annotated[
    Path, Argument(metavar="DOMAIN|NETWORK", help=f"{_DOMAINS}; or a network, as made by build or start.")
]
TrackFiles = Annotated[
    list[Path],
    Argument(
        metavar="TRACKS", help="CSV, xlsx, Parquet, GPX, KML, JSON or AIS logs; folders or archives of them; or -."
    ),
]
StoredNetwork = Annotated[Path, Argument(metavar="NETWORK", help="A folder made by build, or ray:NAME.")]


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"ray-hodge {ray_hodge.__version__}")
        raise Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def program(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Group trips by the side on which they passed each obstacle. Try: ray-hodge routes TRACKS, or ray-hodge demo"""


@app.command()
@with_flags("nodes", "basis", *RUNNING)
def demo(
    options: Any,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for its files.")] = Path("ray-hodge-demo"),
    is_live: Annotated[bool, Option("--live", help="Serve a map on which they walk. Writes no files.")] = False,
    port: live.Port = live.PORT,
) -> None:
    """Generate a museum and its visitors, classify them, and draw the classes."""
    if is_live:
        live.live_demo(options, port)
        return

    from ray_hodge.engine.on_ray.startup import ray_starting_in_background

    with ray_starting_in_background(options.get("address"), at_once=True) if _uses_ray(options) else nullcontext():
        from ray_hodge.experiments.demo import DOMAIN, PICTURE, REPORT, TRACKS, TRIPS, run_demo

        print(run_demo(out, options))

    print(f"\nReport:  {out / REPORT}\nPicture: {out / PICTURE}\nTrips:   {out / TRIPS}")
    print("The same from its input files, to copy for your own:")
    print(" ", shlex.join(["ray-hodge", "classify", str(out / DOMAIN), str(out / TRACKS)]))


@app.command()
@with_flags(*ROUTING)
@with_outputs
def routes(
    options: Any,
    outputs: Any,
    tracks: TrackFiles,
    save_domain: Annotated[
        Path | None,
        Option(metavar="FILE.geojson", help="The gates and landmarks, to rename and to reuse.", rich_help_panel=PANEL),
    ] = None,
) -> None:
    """Find the main ways that things go, and where they part, from their tracks alone."""
    from ray_hodge.api.inputs.options import check_options
    from ray_hodge.api.routing import find_routes

    outputs.domain = save_domain
    outputs.check(tracks, options)
    result = find_routes(tracks, check_options(options), outputs.check_layout)
    outputs.write(result, f"Routes in {_file_names(tracks)}")


@app.command()
@with_flags(*CLASSIFYING)
@with_outputs
def classify(options: Any, outputs: Any, domain: DomainOrNetwork, tracks: TrackFiles) -> None:
    """Cut tracks into trips between gates, and count the trips by the side on which they passed each obstacle."""
    chooses_forms = bool(options.keys() & {"forms", "basis", "solver"})
    if domain.is_file() and not outputs.needs_forms and not chooses_forms:
        options["forms"] = 0  # classes can be told apart without any form

    with _start_ray_early(options, domain, tracks):
        from ray_hodge.api import pipeline
        from ray_hodge.api.inputs.options import check_options

        outputs.check([domain, *tracks], options)
        result = pipeline.classify(domain, tracks, check_options(options), outputs.check_layout)

    outputs.write(result, f"{_file_names(tracks)} in {domain.name}")


@app.command()
@with_flags(*BUILDING)
def build(
    options: Any,
    domain: Annotated[Path, Argument(metavar="DOMAIN", help=f"{_DOMAINS}.")],
    output: Annotated[Path, Option("--output", "-o", metavar="NETWORK", help="The folder to store it in.")],
) -> None:
    """Mesh a domain, solve for its forms, and store the network."""
    with _start_ray_early(options, domain):
        from ray_hodge.formats.network_folder import check_can_save

        check_can_save(output)
        network = ray_hodge.build(domain, **options)
        network.close()

    network.save(output)
    log.info(f"Wrote the network to {output}")
    _print_info(network)


@app.command()
@with_flags("address")
def info(
    options: Any, network: StoredNetwork, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False
) -> None:
    """Describe a stored network."""
    stored = _open_for_reading(network, options)
    if as_json:
        print(json.dumps(stored.info(), indent=2))
    else:
        _print_info(stored)


@app.command()
@with_flags("address")
def export(
    options: Any,
    network: StoredNetwork,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.npz", help="Where to write them.")],
) -> None:
    """Write a stored network's mesh and edge weights as NumPy arrays."""
    _open_for_reading(network, options).export(output)
    log.info(f"Wrote the mesh and its forms to {output}")


@app.command()
@with_flags(*READING, *MESHING)
def decompose(
    options: Any,
    domain: DomainOrNetwork,
    flow: Annotated[
        Path, Argument(metavar="FLOW", help="Tracks; CSV with source, target and flow; or .npz with flow.")
    ],
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The parts, as .npz or .csv.")] = None,
) -> None:
    """Split a flow into its gradient, curl and harmonic parts."""
    from ray_hodge.api.decomposition import FLOW_SUFFIXES
    from ray_hodge.api.inputs.options import check_options, reading_hints_of
    from ray_hodge.formats.graph_csv import path_holds_tracks

    check_output(output, FLOW_SUFFIXES, domain, flow, options.get("edges"))

    holds_tracks = flow.suffix.lower() != ".npz" and path_holds_tracks(flow, reading_hints_of(check_options(options)))
    if holds_tracks:
        parts = ray_hodge.decompose(domain, tracks=flow, **options)
    else:
        parts = ray_hodge.decompose(domain, flow, **options)

    if output:
        parts.save(output)
        log.info(f"Wrote the parts to {output}")
    print(parts)


@app.command()
@with_flags("gates", "gate", "crs", "regions", "seed", "engine", "address")
def reproduce(
    options: Any,
    experiments: Annotated[
        list[str] | None, Argument(metavar="EXPERIMENT", help=f"Any of {', '.join(NAMES)}. Default: all.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the plots.")] = Path("ray-hodge-paper"),
    domain: Annotated[
        Path | None, Option(metavar="FILE", help="For tables 3 and 4, in place of a generated city.")
    ] = None,
    tracks: Annotated[list[Path] | None, Option(metavar="FILE", help="The tracks in that domain.")] = None,
) -> None:
    """Run the paper's experiments, and print our figures beside its own."""
    from ray_hodge.experiments.reproduce import run_experiments

    for report in run_experiments(experiments or NAMES, out, options, domain, tracks):
        print(report, end="\n\n", flush=True)
    print(f"Plots and these tables are in {out}")


# The commands of the other modules. `--help` lists commands in the order in which they are registered.
for command in (live.serve, live.replay, live.trips, live.move_state, chaos.chaos, cluster.start, cluster.stop):
    app.command()(command)
app.command("list")(cluster.list_running)


def _uses_ray(options: Any) -> bool:
    return options.get("engine", "ray") == "ray"


def _file_names(paths: Sequence[Path]) -> str:
    """List the names of the first few files, for the title of a report."""
    return join_with_and([path.name for path in paths], 2)


def _start_ray_early(options: Any, domain: Path, tracks: Sequence[Path] = ()) -> AbstractContextManager[None]:
    """Return a context that starts Ray in the background, even before the command imports its libraries.

    For small inputs the context does nothing, as a fault in them would show before Ray had started.
    """
    from ray_hodge.engine.on_ray.startup import ray_starting_in_background

    with suppress(OSError):
        is_large = are_large(tracks)
        takes_long = is_large or sum(path.stat().st_size for path in [domain, *tracks]) > _EARLY_RAY_BYTES
        if _uses_ray(options) and takes_long:
            return ray_starting_in_background(options.get("address"), at_once=True, spills_early=is_large)
    return nullcontext()


def _open_for_reading(network: Path, options: Any) -> "ray_hodge.Network":
    """Open a stored or a running network only to read it, without starting any region."""
    from ray_hodge.api.detached import is_detached

    if is_detached(network):
        return ray_hodge.load(network, **options)
    return ray_hodge.load(network, engine="local")


def _print_info(network: "ray_hodge.Network") -> None:
    """Print a short table about a network: its mesh, forms, solve, coordinates, gates, obstacles and landmarks."""
    about = network.info()
    nouns = ("node", "edge", "face", "region", "form", "step", "round", "message")
    amounts = {noun: count_with_noun(about[f"{noun}s"], noun) for noun in nouns}

    betti = f"{about['betti']:,}, with {amounts['form']}"
    if not about["canonical"]:
        betti += " (real-valued)"

    ladders = about["ladders"]
    obstacles = [name for name in about["obstacles"] if name not in ladders]
    all_are_landmarks = about["landmarks"] == about["obstacles"]

    rows = {
        "Mesh": "{node}, {edge}, {face}, in {region}".format_map(amounts),
        "Betti": betti,
        "Solve": "{step}, {round}, {message}".format_map(amounts) + f", {about['seconds']['solve']:.2f} s",
        "CRS": about["crs"],
        "Gates": join_with_and(about["gates"], _MAX_NAMES_SHOWN) or "none; classify will find them",
        "Obstacles": join_with_and(obstacles) or "none",
    }
    if ladders:
        rows["Ladders"] = join_with_and(ladders)
    rows["Landmarks"] = "all" if all_are_landmarks else join_with_and(about["landmarks"], _MAX_NAMES_SHOWN)
    print("\n".join(f"{name:10} {escape_controls(text)}" for name, text in rows.items()))
