"""The commands that start, list and stop detached networks, whose regions stay running on a Ray cluster."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ray_hodge
from ray_hodge.base.notes import escape_controls
from ray_hodge.base.options import BUILDING
from ray_hodge.cli.flags import with_flags


@with_flags(*(name for name in BUILDING if name != "engine"))
def start(
    options: Any,
    domain: Annotated[Path, Argument(metavar="DOMAIN|NETWORK", help="What to run.")],
    name: Annotated[str, Option("--name", metavar="NAME", help="Other commands take it as ray:NAME.")],
) -> None:
    """Start a network on a cluster, and leave it running."""
    ray_hodge.start(domain, name, **options).close()
    print(f"Running as ray:{name.removeprefix('ray:')}")


@with_flags("address")
def list_running(options: Any, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """List the networks that run on a cluster."""
    networks = ray_hodge.running(**options)
    if as_json:
        print(json.dumps(networks, indent=2))
        return

    template = "ray:{name}  {nodes:,} nodes, {alive:,} of {regions:,} regions alive, since {started}"
    lines = [escape_controls(template.format_map(network)) for network in networks]
    print("\n".join(lines) or "No network is running.")


@with_flags("address")
def stop(options: Any, name: Annotated[str, Argument(metavar="NAME", help="As given to start.")]) -> None:
    """Stop a network that runs on a cluster."""
    ray_hodge.stop(name, **options)
    print(f"Stopped {name}")
