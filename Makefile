PYTHON ?= python3
TEST_EXTRA ?= test
ARGS ?=

COMPILED := $(shell find streamdi -name '*.pyx' -o -name '*.pxd')
PIP := .venv/bin/python -m pip

.PHONY: demo test bench

demo: .venv/has-demo
	.venv/bin/streamdi demo $(ARGS)

test: .venv/has-$(TEST_EXTRA)
	.venv/bin/python -m pytest -n auto --maxprocesses 4 $(ARGS)

bench: .venv/has-bench
	.venv/bin/python benchmarks/speed.py $(ARGS)

.venv/bin/python:
	$(PYTHON) -m venv .venv

# One environment for every command. An extra adds its packages, and compiles nothing.
.venv/has-%: pyproject.toml | .venv/built
	STREAMDI_COMPILED=1 $(PIP) install --no-build-isolation --editable '.[$*]'
	touch $@

# Only the modules whose source has changed are compiled again.
.venv/built: setup.py $(COMPILED) | .venv/bin/python
	$(PIP) install 'setuptools>=77' 'Cython>=3.1,<4'
	.venv/bin/python setup.py --quiet build_ext --inplace
	touch $@
