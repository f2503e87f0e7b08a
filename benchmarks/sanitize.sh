#!/usr/bin/env bash
# Run the kernel's tests and the fuzzers on a copy built with the address and undefined-behaviour
# sanitizers. Usage, with an environment that has the test extra active: benchmarks/sanitize.sh
set -euo pipefail
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cd "$(dirname "$0")/.."
git ls-files -z | xargs -0 cp --parents -t "$copy"
cd "$copy"
STREAMDI_SANITIZE=1 python -m pip install --quiet --no-deps --target site .
rm -r streamdi connectors

# Python's own allocator would hide overruns, and Python leaves objects behind on purpose.
export PYTHONPATH=$copy/site PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
export LD_PRELOAD
python -c 'import streamdi.ctw._forest as f, os; assert f.__file__.startswith(os.getcwd())'
python -m pytest -q -n 2 tests/{measures,prepare,rhythm,forecast,inference,monitor,learn} tests/state/test_state.py
python benchmarks/fuzz.py "${1:-60}"
