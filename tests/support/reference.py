"""The outside check of trips, which uses plane geometry alone. It is slow, so each city is worked out once a run."""

import fcntl
import importlib.util
import pickle
import sys

from support import needs


def _check():
    if "reference" not in sys.modules:
        spec = importlib.util.spec_from_file_location("reference", needs.shared_folder() / "checks" / "reference.py")
        sys.modules["reference"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["reference"])
    return sys.modules["reference"]


def verdict(domain, tracks, records, folder):
    """How many trip records it judged, and its faults. `folder` is common to all processes of the run."""
    check = _check()
    with (folder / f"expected-{domain.parent.name}.pickle").open("a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        if not (data := file.read()):
            file.write(data := pickle.dumps(check.expected(domain, tracks)))
    return check.compare(*pickle.loads(data), records)
