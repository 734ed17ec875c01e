"""The commands. Each imports what it needs only when it runs, which keeps `--help` quick."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

import ray_hodge
from ray_hodge.cli import flags
from ray_hodge.errors import InputError
from ray_hodge.notes import counted, listed, log, printable

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

StoredNetwork = Annotated[Path, Argument(metavar="NETWORK", help="A folder made by build.")]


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
    """Group trips by the side on which they passed each obstacle. Try: ray-hodge demo"""


@app.command()
def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for its files.")] = Path("ray-hodge-demo"),
    nodes: flags.Nodes = None,
    regions: flags.Regions = None,
    seed: flags.Seed = 0,
    engine: flags.Engine = "ray",
    address: flags.Address = None,
) -> None:
    """Generate a museum and its visitors, classify them, and draw the classes."""
    options = flags.options_from(locals())
    from ray_hodge.experiments.demo import DOMAIN, PICTURE, TRACKS, TRIPS, run_demo

    print(run_demo(out, options))
    print(f"\nPicture: {out / PICTURE}\nTrips:   {out / TRIPS}\nThe same from its input files, to copy for your own:")
    print(" ", shlex.join(["ray-hodge", "classify", str(out / DOMAIN), str(out / TRACKS)]))


@app.command()
def classify(
    domain: Annotated[Path, Argument(metavar="DOMAIN|NETWORK", help="A GeoJSON file, or a folder made by build.")],
    tracks: Annotated[list[Path], Argument(metavar="TRACKS", help="CSV with track, time, and lon, lat or x, y.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The trips, as .jsonl or .csv.")
    ] = None,
    save_gates: Annotated[Path | None, Option(metavar="FILE", help="The gates used or found, as .geojson.")] = None,
    gates: flags.Gates = None,
    gate: flags.Gate = None,
    area: flags.Area = None,
    crs: flags.Crs = None,
    landmarks: flags.Landmarks = None,
    forms: flags.Forms = None,
    nodes: flags.Nodes = None,
    regions: flags.Regions = None,
    seed: flags.Seed = 0,
    engine: flags.Engine = "ray",
    address: flags.Address = None,
) -> None:
    """Cut tracks into trips between gates, and count the trips by route."""
    options = flags.options_from(locals())
    from ray_hodge.files.geojson import GEOJSON_SUFFIXES
    from ray_hodge.files.text import check_file_writable
    from ray_hodge.files.trip_files import TRIP_SUFFIXES

    inputs = {path.resolve() for path in (domain, *tracks, gates, area) if path}
    for path, suffixes in ((output, TRIP_SUFFIXES), (save_gates, GEOJSON_SUFFIXES)):
        if path:
            check_file_writable(path, *suffixes)
            if path.resolve() in inputs:
                raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")

    result = ray_hodge.classify(domain, tracks, **options)
    if save_gates:
        result.save_gates(save_gates)
        log.info(f"Wrote {counted(len(result.gates), 'gate')} to {save_gates}")
    if output:
        result.save(output)
        log.info(f"Wrote {counted(len(result.trips), 'trip')} to {output}")
    print(result)


@app.command()
def build(
    domain: Annotated[Path, Argument(metavar="DOMAIN", help="A GeoJSON file of obstacles, area and gates.")],
    output: Annotated[Path, Option("--output", "-o", metavar="NETWORK", help="The folder to store it in.")],
    gates: flags.Gates = None,
    gate: flags.Gate = None,
    area: flags.Area = None,
    crs: flags.Crs = None,
    landmarks: flags.Landmarks = None,
    forms: flags.Forms = None,
    nodes: flags.Nodes = None,
    regions: flags.Regions = None,
    seed: flags.Seed = 0,
    engine: flags.Engine = "ray",
    address: flags.Address = None,
) -> None:
    """Mesh a domain, solve for its forms, and store the network."""
    options = flags.options_from(locals())
    from ray_hodge.store.folder import check_can_save

    check_can_save(output)
    with ray_hodge.build(domain, **options) as network:
        network.save(output)
    log.info(f"Wrote the network to {output}")
    _print_info(network)


@app.command()
def info(network: StoredNetwork, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Describe a stored network."""
    stored = ray_hodge.load(network, engine="local")
    if as_json:
        print(json.dumps(stored.info(), indent=2))
    else:
        _print_info(stored)


@app.command()
def export(
    network: StoredNetwork,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.npz", help="Where to write them.")],
) -> None:
    """Write a stored network's mesh and edge weights as NumPy arrays."""
    ray_hodge.load(network, engine="local").export(output)
    log.info(f"Wrote the mesh and its forms to {output}")


def _print_info(network: "ray_hodge.Network") -> None:
    about = network.info()
    amounts = {
        key: counted(about[f"{key}s"], key)
        for key in ("node", "edge", "face", "region", "form", "step", "round", "message")
    }
    rows = {
        "Mesh": "{node}, {edge}, {face}, in {region}".format_map(amounts),
        "Holes": f"{about['betti']:,}, with {amounts['form']}",
        "Solve": "{step}, {round}, {message}".format_map(amounts) + f", {about['seconds']['solve']:.2f} s",
        "CRS": about["crs"],
        "Gates": listed(about["gates"], 12) or "none; classify will find them",
        "Obstacles": listed(about["obstacles"]) or "none",
        "Landmarks": "all" if about["landmarks"] == about["obstacles"] else listed(about["landmarks"], 12),
    }
    print("\n".join(f"{name:10} {printable(text)}" for name, text in rows.items()))
