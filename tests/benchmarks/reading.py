"""Ten million rows of tracks, against pandas's reading of the same file."""

import json
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import child, row

import fe_swarm as fs

AGENTS, FRAMES = 10_000, 1000


def write(path):
    random = np.random.default_rng(0)
    x, velocity = 100 * random.random((AGENTS, 2)), random.normal(0, 0.05, (AGENTS, 2))
    with path.open("w") as file:
        file.write("frame,id,x,y\n")
        for frame in range(FRAMES):
            rows = enumerate((x + frame * velocity).tolist())
            file.writelines(f"{frame},{i},{a:.4f},{b:.4f}\n" for i, (a, b) in rows)


def run(details):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "tracks.csv"))
        runs = [[child(__file__, who, path) for who in ("ours", "pandas")] for _ in range(5)]
    (ours, size), (theirs, _) = np.min(runs, axis=0)
    row("Reading 10⁷ rows of tracks", "`pandas.read_csv`, time", ours / theirs, "≤ 3")
    row("Reading 10⁷ rows of tracks", "1.5 GB, peak memory", size / 1.5e9, "≤ 1")
    details.append(f"10⁷ rows of tracks are read in {ours:.1f} s, and in {size / 1e9:.2f} GB.")


if __name__ == "__main__":
    # Both load the same libraries first, and so find the machine's memory in the same state.
    readers = {"pandas": pd.read_csv, "ours": partial(fs.read_tracks, fps=10)}
    start = time.perf_counter()
    readers[sys.argv[1]](sys.argv[2])
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([time.perf_counter() - start, peak]))
