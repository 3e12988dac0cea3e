"""coverlab beside spopt on the public data for maximal covering, set covering and p-centre.

    pip install spopt highspy
    COVERLAB_TEST_DATA=DIR python benchmarks/spopt_peer.py [SECONDS] [CASE ...]

spopt gets a ready matrix of distances and HiGHS on one thread. Its time is model building and
solving. coverlab's time is the record's `seconds`, which includes finding the distances.
"""

import csv
import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pulp
from scipy.spatial.distance import cdist
from spopt.locate import LSCP, MCLP, PCenter

import coverlab

DATA = Path(os.environ["COVERLAB_TEST_DATA"])
ROADS = next(DATA.glob("san_francisco/SF_network_distance*.csv"))
CITY, POINTS = DATA / "cities/manhattan.csv", DATA / "tsplib/pr439.csv"
EARTH_RADIUS = 6378100
# Every eighth point of pr439 makes a p-centre instance that spopt can finish.
STRIDE, SCRATCH = 8, tempfile.TemporaryDirectory()
PART = Path(SCRATCH.name) / "part.csv"


INSTALLED, STORES = ["Store_1", "Store_13"], Path(SCRATCH.name) / "installed.csv"


def columns(path: Path, *names: str) -> list[np.ndarray]:
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return [np.array([row[name] for row in rows]) for name in names]


def san_francisco() -> tuple[np.ndarray, np.ndarray]:
    distance, site, target, weight = columns(ROADS, "distance", "name", "DestinationName", "demand")
    (_, column), (_, row) = (np.unique(names, return_inverse=True) for names in (site, target))
    matrix, weights = np.zeros((row.max() + 1, column.max() + 1)), np.zeros(row.max() + 1)
    matrix[row, column], weights[row] = distance.astype(float), weight.astype(float)
    return matrix, weights


def san_francisco_all() -> tuple[np.ndarray, None]:
    return san_francisco()[0], None


def san_francisco_all_installed() -> tuple[np.ndarray, None]:
    return san_francisco_all()


def san_francisco_most_installed() -> tuple[np.ndarray, np.ndarray]:
    return san_francisco()


def manhattan() -> tuple[np.ndarray, np.ndarray]:
    lat, lon, weights = (c.astype(float) for c in columns(CITY, "lat", "lon", "population"))
    lat, lon = np.radians(lat), np.radians(lon)
    space = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return 2 * EARTH_RADIUS * np.arcsin(cdist(space, space) / 2), weights


def pr439() -> tuple[np.ndarray, None]:
    places = np.column_stack(columns(POINTS, "x", "y")).astype(float)
    return cdist(places, places), None


def pr439_part() -> tuple[np.ndarray, None]:
    return pr439()[0][::STRIDE, ::STRIDE], None


CENTRE = {"problem": "surface", "problem.objective": "quality", "problem.budget": 10}
COVERING = {"problem": "angular", "problem.sectors": 1}
DEPLOYMENT = {
    "problem": "deployment",
    "problem.distances": ROADS,
    "problem.columns": {"site": "name", "target": "DestinationName"},
    "problem.types": [{"cost": 1, "range": 5000}],
}
CASES = {
    san_francisco_all: DEPLOYMENT,
    san_francisco_all_installed: DEPLOYMENT | {"problem.existing": STORES},
    san_francisco_most_installed: DEPLOYMENT
    | {"problem.existing": STORES, "problem.objective": "most", "problem.budget": 2},
    san_francisco: COVERING
    | {"problem.distances": ROADS, "problem.max_range": 5000, "problem.budget": 4}
    | {"problem.columns": {"site": "name", "target": "DestinationName", "weight": "demand"}},
    manhattan: COVERING
    | {"problem.sites": CITY, "problem.targets": CITY, "problem.earth_radius": EARTH_RADIUS}
    | {"problem.max_range": 400, "problem.budget": 50},
    pr439_part: CENTRE | {"problem.sites": PART, "problem.targets": PART},
    pr439: CENTRE | {"problem.sites": POINTS, "problem.targets": POINTS},
}


def with_spopt(matrix: np.ndarray, weights: np.ndarray | None, keys: dict) -> tuple[float, float]:
    """spopt counts the installed sites among the chosen ones, and coverlab does not."""
    installed = np.isin(np.unique(columns(ROADS, "name")), INSTALLED) * ("problem.existing" in keys)
    given = {"predefined_facilities_arr": installed.astype(int)} if installed.any() else {}
    reach = keys.get("problem.max_range") or keys.get("problem.types", [{}])[0].get("range")
    start, budget, offset = time.perf_counter(), keys.get("problem.budget"), 0
    if budget is None:
        model, offset = LSCP.from_cost_matrix(matrix, reach, **given), installed.sum()
    elif weights is None:
        model = PCenter.from_cost_matrix(matrix, budget)
    else:
        model = MCLP.from_cost_matrix(
            matrix, weights, reach, budget + int(installed.sum()), **given
        )
    model.solve(pulp.HiGHS(msg=False, gapRel=0, threads=1), results=False)
    return model.problem.objective.value() - offset, time.perf_counter() - start


if __name__ == "__main__":
    limit = float(sys.argv[1]) if sys.argv[1:] else 300
    header, *lines = POINTS.read_text().splitlines()
    PART.write_text("\n".join([header, *lines[::STRIDE]]))
    STORES.write_text("\n".join(["name", *INSTALLED]))
    for case, keys in CASES.items():
        if sys.argv[2:] and case.__name__ not in sys.argv[2:]:
            continue
        record = coverlab.solve(keys)
        ours = record.metrics["covered_weight"] if record.problem == "angular" else record.objective
        print(f"{case.__name__}: coverlab {ours:.4f} ({record.status}) in {record.seconds:.3f} s")
        with multiprocessing.Pool(1) as pool:
            try:
                theirs, seconds = pool.apply_async(with_spopt, (*case(), keys)).get(limit)
                print(f"  spopt {theirs:.4f} in {seconds:.2f} s", flush=True)
            except multiprocessing.TimeoutError:
                print(f"  spopt was cut off at {limit:g} s", flush=True)
