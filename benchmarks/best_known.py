"""A stored `cities` or `centres` experiment beside the best known values, as a Markdown table.

coverlab run cities
python benchmarks/best_known.py cities [STORE]
"""

import argparse
import csv
import os
from pathlib import Path

from coverlab import Record
from coverlab.runner.store import Store
from coverlab.runner.store.results import read_records

DATA = Path(os.environ["COVERLAB_TEST_DATA"])


def city(record: Record, known: dict[str, str]) -> tuple[float, list[str]]:
    """By how much the value beats the best known one, and the cells of its row."""
    best, covered = int(known["covered"]), round(record.metrics["covered_weight"])
    mark = " (optimal)" if known["optimal"] == "true" else ""
    short, bound = (best - covered) / best, int(known["total"]) - record.bound
    cells = [f"{best:,}{mark}", f"{covered:,}", f"{short:.3%}" if short else "", f"{bound:,.0f}"]
    return covered - best, cells


def centre(record: Record, known: dict[str, str]) -> tuple[float, list[str]]:
    best, radius = float(known["radius"]), round(record.objective, 2)
    cells = [f"{best:.2f}", f"{radius:.2f}", f"{record.bound / record.objective:.1%}"]
    return best - radius, cells


KINDS = {
    "cities": ("cities", city, ["Best known", "Covered", "Short by", "Bound"]),
    "centres": ("tsplib", centre, ["Best known", "Radius", "Bound ÷ radius"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=KINDS)
    parser.add_argument("store", nargs="?", default="results")
    options = parser.parse_args()
    folder, compare, titles = KINDS[options.experiment]
    with (DATA / folder / "best_known.csv").open() as file:
        cases = {
            (next(iter(row.values())), int(row["budget"])): row for row in csv.DictReader(file)
        }

    titles = ["Case", "Sensors", *titles, "Found after", "Proved after"]
    print("| " + " | ".join(titles) + " |\n|---" + "|---:" * (len(titles) - 1) + "|")
    gains = []
    store = Store.open(options.store)
    for record in read_records(store, options.experiment):
        problem = record.config["problem"]
        case = Path(problem["sites"]["file"]).stem, problem["budget"]
        gain, cells = compare(record, cases[case])
        trace = store.traces([record.result_id])[record.result_id]
        found = next(point.seconds for point in trace if point.objective == trace[-1].objective)
        proved = f"{record.seconds:.1f} s" if record.status == "optimal" else ""
        cells[1] = f"**{cells[1]}**" if gain > 0 else cells[1]
        print("| " + " | ".join([*map(str, case), *cells, f"{found:.1f} s", proved]) + " |")
        gains.append(gain)
    reached, beaten = sum(gain >= 0 for gain in gains), sum(gain > 0 for gain in gains)
    print(f"\n{reached} of {len(gains)} reached, {beaten} beaten")
