import argparse
import tempfile
from pathlib import Path

from benchmarks import live

BENCHMARKS = {"live-rate": live.rate, "live-latency": live.latency}

parser = argparse.ArgumentParser("scripts/benchmark")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all")
parser.add_argument("--tiny", action="store_true", help="for the answers only")
arguments = parser.parse_args()
if unknown := set(arguments.names) - BENCHMARKS.keys():
    parser.error(f"there is no benchmark {min(unknown)}")
for name in arguments.names or BENCHMARKS:
    with tempfile.TemporaryDirectory() as folder:
        for what, figure in BENCHMARKS[name](Path(folder), arguments.tiny).items():
            print(f"{name:14} {what:48} {figure}", flush=True)
