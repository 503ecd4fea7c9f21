"""Runs the benchmarks, or those named, and prints Markdown: `python tests/benchmarks [NAME...]`."""

import importlib
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("NUMBA_NUM_THREADS", None)
# An installed package has its bytecode, so whole processes must not compile it each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.path.append(str(Path(__file__).parents[1]))

details = []
print("| Work | Against | Ratio | Target | Met |\n|---|---|---|---|---|")
names = (
    "planning",
    "macro",
    "whole_runs",
    "precision",
    "scaling",
    "particles",
    "own_rule",
    "sensing",
    "populations",
    "surfaces",
    "relaxation",
    "meshing",
    "saving",
    "reading",
    "roofline",
    "release",
)
for name in sys.argv[1:] or names:
    importlib.import_module(name).run(details)
print("", *details, sep="\n")
