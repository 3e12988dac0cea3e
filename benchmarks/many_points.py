"""`tuned` on many points, each of which is a site and a target.

COVERLAB_TEST_DATA=DIR python benchmarks/many_points.py [CASE ...]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import coverlab

SCRATCH = tempfile.TemporaryDirectory()
UNIFORM = Path(SCRATCH.name) / "uniform.csv"
USA = Path(os.environ["COVERLAB_TEST_DATA"]) / "tsplib/usa13509.csv"
CENTRE = {"problem": "surface", "problem.objective": "quality"}
COVERING = {"problem": "angular", "problem.sectors": 1}
CASES = {
    "usa13509": (USA, 10, CENTRE),
    "centre": (UNIFORM, 100, CENTRE),
    "range_0.03": (UNIFORM, 100, COVERING | {"problem.max_range": 0.03}),
    "range_0.06": (UNIFORM, 100, COVERING | {"problem.max_range": 0.06}),
}

if __name__ == "__main__":
    points = np.random.default_rng(0).random((100_000, 2))
    np.savetxt(UNIFORM, points, delimiter=",", header="x,y", comments="")
    for name in sys.argv[1:] or CASES:
        file, budget, keys = CASES[name]
        files = {"problem.sites": file, "problem.targets": file}
        record = coverlab.solve(keys | files | {"problem.budget": budget, "limits.time": 60})
        print(
            f"{name}: {record.status}, objective {record.objective:.7g}, bound {record.bound:.7g}, "
            f"{record.seconds:.1f} s, {record.peak_memory / 2**20:.0f} MB",
            flush=True,
        )
