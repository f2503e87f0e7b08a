"""Fuzz each parser for some seconds, under a cap on memory and on each input's time.

python benchmarks/fuzz.py [SECONDS [FIRST_SEED]]
"""

import faulthandler
import os
import resource
import sys
import tempfile
import time
import traceback
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import fuzzing

MEMORY_CAP, SECONDS_EACH = 4 << 30, 10


def main(seconds=60, first_seed=0):
    if "LD_PRELOAD" not in os.environ:  # the address sanitizer reserves terabytes
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    faulthandler.enable()
    findings = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in fuzzing.FUZZERS:
            end, seed = time.monotonic() + seconds, first_seed
            while time.monotonic() < end:
                faulthandler.dump_traceback_later(SECONDS_EACH, exit=True)
                try:
                    fuzzing.run(name, seed, Path(folder))
                except Exception as error:
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    where = f"{Path(place.filename).name}:{place.lineno}"
                    findings.setdefault(where, f"{name} seed {seed}: {error!r:.150}")
                seed += 1
            faulthandler.cancel_dump_traceback_later()
            print(f"{name}: {seed - first_seed:,} inputs", flush=True)
    for where, finding in findings.items():
        print(where, finding)
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
