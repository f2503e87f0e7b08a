#!/usr/bin/env bash
# Try every way to install the last commit, each in a new environment outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PIP_QUIET=1
unset STREAMDI_DATA

fresh() {
    python3 -m venv --clear env
    env/bin/python -m pip install "$1"
    env/bin/python -m pip check
}

uses() {
    printf 'a,b\n1,2\n2,1\n3,5\n' | env/bin/streamdi analyze - --x a --y b >/dev/null
    env/bin/streamdi demo --duration 8s --listen 0 >demo.jsonl 2>/dev/null
    grep -q x_causes_y demo.jsonl
    echo "$1 runs analyze and demo"
}

git clone --quiet "$checkout" readme
git clone --quiet "$checkout" clone
(
    make -C readme demo ARGS="--duration 8s --listen 0" >readme.jsonl
    grep -q x_causes_y readme.jsonl
    make -C readme test ARGS=-q | tail -n 14
    echo "the README's two commands work"
) &
readme=$!

fresh build
env/bin/python -m build --outdir dist clone >/dev/null 2>&1
wheel=$(echo dist/*.whl)
fresh "$wheel[demo]"; uses "the wheel"
fresh "$(echo dist/*.tar.gz)[demo]"; uses "the sdist"
fresh "git+file://$checkout"
env/bin/python -m pip install 'streamdi[demo]'  # adds the extra to what is installed
uses "the git URL"

for use in plot:app.plot mqtt:connectors._mqtt kafka:connectors._kafka quix:app.worker \
    dashboard:app.dashboard networkx:monitor.graph_report all:app.demo; do
    fresh "$wheel[${use%:*}]"
    env/bin/python -W ignore -c "import streamdi.${use#*:}"
    echo "the extra ${use%:*} installs"
done
wait "$readme"
