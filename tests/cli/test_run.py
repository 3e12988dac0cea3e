"""One real sweep, and what each command then makes of its store."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from coverlab import load_results, run
from coverlab.runner.store import Store
from tests.commands import COVERLAB, coverlab

pytestmark = pytest.mark.xdist_group("run")

SWEEP = [
    "problem=angular",
    "problem.sites=my sites é.csv",
    "problem.targets=my sites é.csv",
    "problem.max_range=1.5",
    "problem.budget=1,2",
    "method=tuned,rlt,greedy",
]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The folder of the first sweep, its output, and every address that its processes named."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "my sites é.csv").write_text("x,y\n0,0\n1,0\n2,0\n5,5\n")
    (folder / "home").mkdir()
    calls = folder / "calls.txt"
    tracer = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto",
        "-o",
        calls,
    ]
    can_trace = shutil.which("strace") and subprocess.run([*tracer, "true"]).returncode == 0
    done = subprocess.run(
        [*(tracer if can_trace else []), *COVERLAB, "run", "-m", *SWEEP, "--workers", "2"],
        cwd=folder,
        env={"HOME": str(folder / "home"), "PATH": "/usr/bin:/bin"},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return folder, done, calls.read_text(errors="replace") if can_trace else None


def test_the_summary_counts_the_runs_and_says_what_to_type_next(first):
    _, done, _ = first
    assert "6/6 runs: 4 optimal, 2 feasible" in done.stderr
    (note,) = re.findall("note: .*", done.stderr)
    assert "60°" in note
    assert re.search(r"angular +tuned +2 +2 +0", done.stdout)
    assert "coverlab results angular" in done.stdout


def test_the_private_cluster_names_no_address_but_loopback(first):
    if first[2] is None:
        pytest.skip("strace is missing or not allowed")
    addresses = set(re.findall(r'inet_(?:addr|pton)\((?:AF_INET6, )?"([^"]+)"', first[2]))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_nothing_of_rays_is_left_in_the_users_home(first):
    assert [path.name for path in (first[0] / "home").iterdir() if "ray" in path.name] == []


def test_the_store_holds_records_traces_logs_and_inputs(first):
    store = Store.open(first[0] / "results")
    table = load_results(store.path).to_pydict()
    assert (table["method"], table["objective"]) == (
        ["tuned", "tuned", "rlt", "rlt", "greedy", "greedy"],
        [2, 1] * 3,
    )
    assert set(pq.read_table(store.path / "traces")["run_id"].to_pylist()) == set(table["run_id"])
    record = store.record(table["run_id"][2])
    assert "SCIP Status" in record.log
    assert store.input(record.config["problem"]["sites"]["sha256"]).startswith(b"x,y")


def test_the_same_sweep_again_computes_nothing_and_loads_no_ray(first):
    folder = first[0]
    before = load_results(folder / "results")
    script = (
        "import sys, coverlab; print(coverlab.run(sys.argv[1:]).computed, 'ray' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, *SWEEP], cwd=folder, capture_output=True)
    assert done.stdout.split() == [b"0", b"False"], done.stderr
    assert load_results(folder / "results") == before


def test_a_second_experiment_lists_stored_runs_without_computing_them(first, monkeypatch, tmp_path):
    monkeypatch.chdir(first[0])
    store = shutil.copytree("results", tmp_path / "copy")
    summary = run(SWEEP, "method=rlt", name="only rlt", store=store)
    assert (summary.computed, summary.statuses, summary.ok) == (0, {"optimal": 2}, True)
    assert load_results(store, "only rlt")["experiment"].to_pylist() == ["only rlt"] * 2
    assert len(load_results(store, "angular")) == len(load_results(store)) == 6


def test_results_come_as_a_table_as_csv_and_as_json(first):
    def results(form):
        return coverlab("results", "angular", "--format", form, cwd=first[0]).stdout

    records, rows = json.loads(results("json")), list(csv.DictReader(io.StringIO(results("csv"))))
    assert records[0]["placement"][0].keys() == {"site", "x", "y", "sector"}
    assert records[0]["config"]["problem"]["budget"] == int(rows[0]["problem.budget"]) == 1
    assert [row["run_id"] for row in rows] == [record["run_id"] for record in records]
    assert re.search(rf"{rows[0]['run_id']} +angular +tuned +1 +0 +optimal +2 ", results("table"))


def test_a_dry_run_tells_what_is_due_and_changes_nothing(first, tmp_path):
    done = coverlab("run", *SWEEP, "problem.budget=2,3", "--dry-run", cwd=first[0])
    assert "6 runs, 3 to compute and 3 in the store" in done.stdout
    coverlab("run", "demo", "--dry-run", cwd=tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "arguments",
    [
        ["problem.n_site=3"],
        ["--rerun", "some"],
        ["--tracking-uri", "folder"],
        ["--address", "nohost"],
    ],
)
def test_bad_input_exits_with_2_and_one_line_before_any_work(tmp_path, arguments):
    done = coverlab("run", "problem=angular", *arguments, cwd=tmp_path, code=2)
    assert re.fullmatch(r"error: .*\n", done.stderr)
    assert list(tmp_path.iterdir()) == []
