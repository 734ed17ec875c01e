"""The commands. Each imports what it needs only when it runs, which keeps `--help` quick."""

import json
import shlex
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import ray_hodge
from ray_hodge.base.notes import counted, listed, log, printable
from ray_hodge.base.options import BUILDING, CLASSIFYING, MESHING, READING, ROUTING, RUNNING
from ray_hodge.base.sizes import are_large
from ray_hodge.cli import chaos, cluster, live
from ray_hodge.cli.flags import with_flags
from ray_hodge.cli.outputs import PANEL, check_output, with_outputs
from ray_hodge.experiments import NAMES

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_LARGE_BYTES = 2**20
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


def _print_version(asked: bool) -> None:
    if asked:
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
    from ray_hodge.engine.on_ray.startup import ray_soon

    with ray_soon(options.get("address"), at_once=True) if options.get("engine", "ray") == "ray" else nullcontext():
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
    from ray_hodge.api.inputs.options import checked
    from ray_hodge.api.routing import find_routes

    outputs.domain = save_domain
    outputs.check(tracks, options)
    result = find_routes(tracks, checked(options), outputs.check_layout)
    outputs.write(result, f"Routes in {listed([path.name for path in tracks], 2)}")


@app.command()
@with_flags(*CLASSIFYING)
@with_outputs
def classify(options: Any, outputs: Any, domain: DomainOrNetwork, tracks: TrackFiles) -> None:
    """Cut tracks into trips between gates, and count the trips by the side on which they passed each obstacle."""
    if domain.is_file() and not (outputs.needs_forms or options.keys() & {"forms", "basis", "solver"}):
        options["forms"] = 0  # classes need none
    with _ray_beside(options, domain, tracks):
        from ray_hodge.api import pipeline
        from ray_hodge.api.inputs.options import checked

        outputs.check([domain, *tracks], options)
        result = pipeline.classify(domain, tracks, checked(options), outputs.check_layout)
    outputs.write(result, f"{listed([path.name for path in tracks], 2)} in {domain.name}")


@app.command()
@with_flags(*BUILDING)
def build(
    options: Any,
    domain: Annotated[Path, Argument(metavar="DOMAIN", help=f"{_DOMAINS}.")],
    output: Annotated[Path, Option("--output", "-o", metavar="NETWORK", help="The folder to store it in.")],
) -> None:
    """Mesh a domain, solve for its forms, and store the network."""
    with _ray_beside(options, domain):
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
    stored = _opened(network, options)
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
    _opened(network, options).export(output)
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
    from ray_hodge.api.inputs.options import checked, hints_of
    from ray_hodge.formats.graph_csv import is_tracks

    check_output(output, FLOW_SUFFIXES, domain, flow, options.get("edges"))
    if flow.suffix.lower() != ".npz" and is_tracks(flow, hints_of(checked(options))):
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


for command in (live.serve, live.replay, live.trips, live.move_state, chaos.chaos, cluster.start, cluster.stop):
    app.command()(command)
app.command("list")(cluster.list_running)


def _ray_beside(options: Any, domain: Path, tracks: Sequence[Path] = ()) -> AbstractContextManager[None]:
    """Start Ray even before the imports, unless the inputs are so small that a fault in them would show sooner."""
    from ray_hodge.engine.on_ray.startup import ray_soon

    with suppress(OSError):
        is_large = are_large(tracks)
        takes_long = is_large or sum(path.stat().st_size for path in [domain, *tracks]) > _LARGE_BYTES
        if options.get("engine", "ray") == "ray" and takes_long:
            return ray_soon(options.get("address"), at_once=True, spills_early=is_large)
    return nullcontext()


def _opened(network: Path, options: Any) -> "ray_hodge.Network":
    """Open a network to read it, with no region started."""
    from ray_hodge.api.detached import is_detached

    return ray_hodge.load(network, **options) if is_detached(network) else ray_hodge.load(network, engine="local")


def _print_info(network: "ray_hodge.Network") -> None:
    about = network.info()
    amounts = {
        key: counted(about[f"{key}s"], key)
        for key in ("node", "edge", "face", "region", "form", "step", "round", "message")
    }
    rows = {
        "Mesh": "{node}, {edge}, {face}, in {region}".format_map(amounts),
        "Betti": f"{about['betti']:,}, with {amounts['form']}" + " (real-valued)" * (not about["canonical"]),
        "Solve": "{step}, {round}, {message}".format_map(amounts) + f", {about['seconds']['solve']:.2f} s",
        "CRS": about["crs"],
        "Gates": listed(about["gates"], 12) or "none; classify will find them",
        "Obstacles": listed(about["obstacles"]) or "none",
        "Landmarks": "all" if about["landmarks"] == about["obstacles"] else listed(about["landmarks"], 12),
    }
    print("\n".join(f"{name:10} {printable(text)}" for name, text in rows.items()))
