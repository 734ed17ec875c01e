"""Runs the named benchmarks, prints their tables, and writes them into docs/performance.md."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    basis,
    changes,
    classify,
    clients,
    commands,
    live,
    messages,
    page,
    regions,
    routes,
    straying,
    unusual,
)

BENCHMARKS = {
    "routes": routes.scores,
    "public-routes": routes.public_scores,
    "more-tracks": routes.growth,
    "unusual": unusual.scores,
    "changes": changes.rates,
    "straying": straying.table,
    "basis": basis.large,
    "small-basis": basis.small,
    "steps": basis.steps,
    "classify": classify.against_ray_crossings,
    "live-rate": live.rate,
    "live-pages": live.pages,
    "live-latency": live.latency,
    "running": clients.against_local,
    "more-regions": regions.batch_cost,
    "idle": regions.idle_cost,
    "gateway-memory": clients.gateway_memory,
    "demo": commands.demo,
    "recovery": commands.recovery,
    "more-nodes": basis.growth,
    "more-fixes": classify.growth,
    "more-targets": live.growth,
    "messages": messages.by_regions,
}

parser = argparse.ArgumentParser("scripts/benchmark", description="Measures, and rewrites docs/performance.md.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all")
parser.add_argument("--tiny", action="store_true", help="for the answers only; writes nothing")
arguments = parser.parse_args()

unknown = set(arguments.names) - BENCHMARKS.keys()
if unknown:
    parser.error(f"there is no benchmark {min(unknown)}")

for name in arguments.names or BENCHMARKS:
    with tempfile.TemporaryDirectory() as folder:
        table = BENCHMARKS[name](Path(folder), arguments.tiny)
    print(f"{name}\n\n{table}\n", flush=True)
    if not arguments.tiny:
        page.write(name, table)
