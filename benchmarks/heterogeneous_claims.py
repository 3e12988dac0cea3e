"""Checks the claims in Table 6 of Zishan et al. on stored runs.

for name in small zipf large priority variance; do coverlab run heterogeneous_$name; done
python benchmarks/heterogeneous_claims.py results
"""

import argparse
from collections import defaultdict
from statistics import fmean, median
from typing import Any

import coverlab

Run = dict[str, Any]
Case = dict[str, Run]

_EXACT = {"linear": "ILP", "quadratic": "IQP", "prioritized": "PIQP", "balanced": "RVIQP"}
_GREEDY = {"linear": "GFG", "quadratic": "GQ", "prioritized": "PGQ", "balanced": "RVGQ"}
_NETWORK = ("problem.layout", "problem.area", "problem.n_sites", "problem.n_targets", "seed")

# For each group of experiments: the metric, and the two approaches that are compared on it.
_COMPARISONS = {
    ("small", "zipf", "large"): [
        *(("distance_index", "IQP", other) for other in ("ILP", "GQ", "GFG", "GR")),
        *(("total_coverage", "ILP", other) for other in ("IQP", "GQ", "GFG", "GR")),
        ("active_sensors", "GR", "IQP"),
        ("power", "GR", "IQP"),
        ("coverage_quality", "IQP", "ILP"),
    ],
    ("priority",): [
        *((f"distance_index_k{k}", "PIQP", "IQP") for k in (3, 2, 1)),
        ("distance_index_k3", "PIQP", "PGQ"),
        ("objective", "PIQP", "PGQ"),
    ],
    ("variance",): [
        *(("variance", "RVIQP", other) for other in ("IQP", "RVGQ", "GR")),
        ("distance_index", "RVIQP", "IQP"),
        ("objective", "RVIQP", "RVGQ"),
    ],
}


def cases(store: str, names: tuple[str, ...]) -> list[Case]:
    """For each network, its runs by the paper's abbreviations."""
    found: dict[tuple[Any, ...], Case] = defaultdict(dict)
    for name in names:
        for run in coverlab.load_results(store, f"heterogeneous_{name}").to_pylist():
            if run["status"] not in ("optimal", "feasible"):
                raise SystemExit(f"Run {run['run_id']} ended as {run['status']}: run it again.")
            labels = _GREEDY if run["method"] == "greedy" else _EXACT
            label = "GR" if run["method"] == "razali" else labels[run["problem.objective"]]
            found[tuple(run[key] for key in _NETWORK)][label] = run
    return list(found.values())


def compare(networks: list[Case], metric: str, first: str, second: str) -> str:
    column = metric if metric == "objective" else f"metrics.{metric}"
    pairs = [(case[first][column], case[second][column]) for case in networks]
    higher = sum(one > other + 1e-9 for one, other in pairs)
    lower = sum(one < other - 1e-9 for one, other in pairs)
    one, other = (fmean(values) for values in zip(*pairs, strict=True))
    return (
        f"{metric:18} {first:5} {one:8.3f}  {second:5} {other:8.3f}  "
        f"{first} higher on {higher}, lower on {lower} of {len(pairs)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Checks Table 6 of Zishan et al. on stored runs.")
    parser.add_argument("store")
    store = parser.parse_args().store
    for names, comparisons in _COMPARISONS.items():
        print(f"\nMeans over {', '.join(names)}")
        networks = cases(store, names)
        for comparison in comparisons:
            print(compare(networks, *comparison))
    print("\nMedian milliseconds in the large network")
    networks = cases(store, ("large",))
    for label in sorted(networks[0]):
        print(f"{label:5} {1000 * median(case[label]['seconds'] for case in networks):.1f}")
    for name in ("small", "zipf", "large"):
        best = max(case["IQP"]["metrics.distance_index"] for case in cases(store, (name,)))
        print(f"Highest distance index in {name}: {best:.3f}")


if __name__ == "__main__":
    main()
