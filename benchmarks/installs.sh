#!/usr/bin/env bash
# Try every way to install the last commit, each in a new environment outside the checkout. Linux only.
# It compiles once, from the sdist. `.ci/run` tries the Makefile's own build, and runs all the tests.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PIP_QUIET=1 PIP_COMPILE=0
unset STREAMDI_DATA PYTHONDONTWRITEBYTECODE

fresh() {
    python3 -m venv --clear env
    env/bin/python -m pip install --only-binary :all: "$1"
    env/bin/python -m pip check >/dev/null
}

contents() {
    python3 -m zipfile --list "$1" | cut -d ' ' -f 1 | grep '^streamdi/' | grep -Ev '(/|\.so)$' | sort
}

git clone --quiet "$checkout" clone
python3 -m venv tools
tools/bin/python -m pip install build auditwheel patchelf cibuildwheel
echo "cibuildwheel would build:" $(cd clone && ../tools/bin/cibuildwheel --print-build-identifiers)
tools/bin/python -m build --outdir dist clone >build.log 2>&1 || { cat build.log; exit 1; }
echo "the sdist compiles"

# What cibuildwheel does with a Linux wheel, but for its container. No compiler is used from here on.
PATH=$scratch/tools/bin:$PATH auditwheel repair --wheel-dir repaired dist/*.whl
export CC=false CXX=false
wheel=$(echo repaired/*manylinux*.whl)
fresh "$wheel"
env/bin/python clone/.ci/try_installed.py
echo "$(basename "$wheel"), $(du -k "$wheel" | cut -f 1) KiB, needs no compiler"

STREAMDI_COMPILED=1 tools/bin/python -m pip wheel --no-deps --wheel-dir git "git+file://$checkout"
diff <(contents "$wheel") <(contents git/*.whl)
echo "a git URL gives the same files"

for use in plot:views.graph_plot mqtt:connectors.mqtt.client kafka:connectors.kafka.client \
    quix:service.worker dashboard:views.dashboard xlsx:tables.workbook parquet:tables.columnar \
    sparkplug:connectors.mqtt.sparkplug registry:connectors.kafka.registry \
    networkx:monitor all:service.demo demo:service.demo; do
    fresh "$wheel[${use%:*}]"
    env/bin/python -W ignore -c "import streamdi.${use#*:}"
    case ${use%:*} in
        networkx) env/bin/python -c "import streamdi as s; s.CausalGraph([*'ab']).report().to_networkx()" ;;
        registry) env/bin/python -c "import confluent_kafka.schema_registry.avro, google.protobuf" ;;
        demo) env/bin/streamdi demo --duration 8s --listen 0 >demo.jsonl && grep -q x_causes_y demo.jsonl || exit 1 ;;
    esac
    echo "the extra ${use%:*} works"
done

python3 -m zipfile --extract "$wheel" unpacked
(cd unpacked && find streamdi -name '*.so' -exec cp --parents {} ../clone \;)
make -C clone --silent .venv/can-build
touch clone/.venv/built
make -C clone --silent demo ARGS="--duration 8s --listen 0" >readme.jsonl
grep -q x_causes_y readme.jsonl
make -C clone --silent test ARGS="-q -k test_paper"  # which still imports every test
echo "the README's two commands work"
