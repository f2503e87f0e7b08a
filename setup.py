"""Builds the compiled core. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-adds round differently, and a saved state should resume alike on any machine.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
if os.environ.get("STREAMDI_SANITIZE"):
    FLAGS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-wrapv"]

extensions = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        extra_compile_args=FLAGS,
        extra_link_args=FLAGS,
    )
    for path in sorted(Path("streamdi").rglob("*.pyx"))
]
# Cython's own support code, above all for memory views, is compiled once and not in each module.
SUPPORT = "streamdi._cython_support"
extensions.append(
    Extension(
        SUPPORT,
        ["streamdi/_cython_support.c"],
        extra_compile_args=[*FLAGS, "-O1"],
        extra_link_args=FLAGS,
    )
)

# The Makefile compiles in place itself, and so tells pip not to.
if os.environ.get("STREAMDI_COMPILED"):
    extensions = []

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        shared_utility_qualified_name=SUPPORT,
        compiler_directives={
            "language_level": 3,
            # This covers Python lists too: unpack what came from outside, never index it.
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
