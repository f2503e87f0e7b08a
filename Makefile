PYTHON ?= python3
TEST_EXTRA ?= test
ARGS ?=

COMPILED := $(shell find streamdi -name '*.pyx' -o -name '*.pxd')
PIP := .venv/bin/python -m pip

.PHONY: demo test bench manual

demo: .venv/built .venv/has-demo
	.venv/bin/streamdi demo $(ARGS)

# Four workers on any machine, since the tests with brokers mostly wait.
test: .venv/built .venv/has-$(TEST_EXTRA)
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -n 4 --dist worksteal $(ARGS)

bench: .venv/built .venv/has-bench
	.venv/bin/python benchmarks/speed.py $(ARGS)

# The docstrings are read from a copy that is laid out as the installed package is.
manual: .venv/has-ci
	rm -rf build/source && mkdir -p build/source
	cp -R streamdi build/source && cp -R connectors build/source/streamdi
	.venv/bin/zensical build --clean --strict

.venv/can-build:
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	$(PIP) install 'setuptools>=77' 'Cython>=3.1,<4'
	touch $@

# One environment for every command. An extra adds its packages, and compiles nothing.
.venv/has-%: pyproject.toml | .venv/can-build
	STREAMDI_COMPILED=1 $(PIP) install --no-build-isolation --editable '.[$*]'
	touch $@

# Only the modules whose source has changed are compiled again.
.venv/built: setup.py $(COMPILED) | .venv/can-build
	.venv/bin/python setup.py --quiet build_ext --inplace
	touch $@
