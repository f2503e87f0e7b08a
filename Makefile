PYTHON ?= python3
TEST_EXTRA ?= test
ARGS ?=

COMPILED := $(wildcard streamdi/*/*.pyx streamdi/*/*.pxd)

.PHONY: demo test bench

demo: .venv-demo/installed
	.venv-demo/bin/streamdi demo $(ARGS)

test: .venv-$(TEST_EXTRA)/installed
	.venv-$(TEST_EXTRA)/bin/python -m pytest -n auto --maxprocesses 4 $(ARGS)

bench: .venv-bench/installed
	.venv-bench/bin/python benchmarks/speed.py $(ARGS)

# One environment for each extra. It is editable, so only compiled code needs installing again.
.venv-%/installed: pyproject.toml setup.py $(COMPILED)
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --editable '.[$*]'
	touch $@
