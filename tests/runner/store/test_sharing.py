"""Stores that are copied over each other, kept in git, or written where no lock holds."""

import contextlib
import itertools
import re
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import duckdb
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab import load_results, remove
from coverlab.runner.store import Store, writer
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.listing import Hold, Listing
from tests.commands import PATIENCE, coverlab, start
from tests.runner.driver.sweeps import registered
from tests.runner.report.stores import command, made
from tests.runner.store.faults import all_results, assert_tidy, before_step, contents, plain

_DAYS = itertools.count(1)


def swept(
    path, seeds, name="trial", *, method="a", version="v1", tidy=True, meanwhile=lambda: None
):
    """Computes the seeds that the experiment lacks in this version, as a sweep does."""
    store = Store(path)
    store.tidy()
    held = store.held(store.experiments.find(name) or Listing(name))
    finished = f"2026-01-01T00:00:00.{next(_DAYS):06}+00:00"
    code = {"fingerprint": version, "family_fingerprint": "f"}
    runs = (made(method, seed, log=finished, environment=code) for seed in seeds)
    runs = [
        replace(run, experiment=name, finished_at=finished)
        for run in runs
        if run.run_id not in held or held[run.run_id].version != version
    ]
    holds = {run.run_id: Hold(version) for run in runs}
    outdated = [held[run_id].result_id for run_id in holds if run_id in held]
    listing = Listing(name, run_ids=list(holds), holds=holds, superseded=outdated)
    store.add_listing(replace(listing, methods={version: ["paper", method]}))
    meanwhile()
    for run in runs:
        store.add_new([run])
    RunHistory(store.path, name).add(*holds)
    if tidy:
        store.tidy()
    return runs


def rows(path, name="trial"):
    table = load_results(path, name)
    return sorted(
        zip(*table.select(["method", "seed", "version"]).to_pydict().values(), strict=True)
    )


def result_ids(path):
    return {result.result_id for own in Store(path).results(None).values() for result in own}


def copy_over(source, target):
    shutil.copytree(source, target, dirs_exist_ok=True, ignore=lambda *_: [".git"])


def rsync(source, target):
    if not shutil.which("rsync"):
        pytest.skip("rsync is not installed")
    subprocess.run(["rsync", "-a", f"{source}/", target], check=True)


def git(folder, *words):
    settings = [
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "-c",
        "pull.rebase=false",
    ]
    done = subprocess.run(["git", *settings, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def commit(folder):
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "--message", "Add runs")


def pull(source, target):
    commit(source)
    commit(target)
    git(target, "pull", "--no-edit", source)


@pytest.fixture(params=[copy_over, rsync, pull])
def join(request):
    return request.param


def two_copies(base):
    git(base, "init")
    commit(base)
    for name in "ab":
        git(base, "clone", ".", base.with_name(name))
    return base.with_name("a"), base.with_name("b")


def test_copies_that_each_add_runs_become_their_union(tmp_path, join):
    swept(tmp_path / "base", [0])
    ours, theirs = two_copies(tmp_path / "base")
    for path, seeds in ((ours, [1, 2]), (theirs, [2, 3])):
        swept(path, seeds)
        swept(path, [9], path.name, method=path.name)
        (path / "mlflow.db").write_text(path.name)
    expected = result_ids(ours) | result_ids(theirs)
    join(theirs, ours)
    for _ in range(2):
        assert result_ids(ours) == expected
        assert rows(ours) == [("a", seed, "v1") for seed in range(4)]
        assert (rows(ours, "a"), rows(ours, "b")) == ([("a", 9, "v1")], [("b", 9, "v1")])
        assert "note:" not in command("results", "--store", ours)
        swept(ours, [])
    assert_tidy(ours)
    join(ours, theirs)
    assert load_results(theirs) == load_results(ours)


def test_a_sweep_joins_small_files_unless_git_tracks_them(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_SMALL_FILES", 2)
    git(tmp_path, "init")
    swept(tmp_path / "tracked", range(4))
    commit(tmp_path)
    swept(tmp_path / "other" / "untracked", range(4))
    git(tmp_path / "other", "init")
    git(tmp_path / "other", "commit", "--allow-empty", "--message", "Begin")
    for path, files in ((tmp_path / "tracked", 4), (tmp_path / "other" / "untracked", 1)):
        registered(["problem=line"], path)
        assert len(contents(path / "runs")) == files


def test_an_outdated_copy_undoes_nothing(tmp_path):
    swept(tmp_path / "a", [0, 1])
    backup = shutil.copytree(tmp_path / "a", tmp_path / "backup")
    swept(tmp_path / "a", [1, 2], version="v2")
    before = load_results(tmp_path / "a"), all_results(tmp_path / "a")
    copy_over(backup, tmp_path / "a")
    for _ in range(2):
        assert (load_results(tmp_path / "a"), all_results(tmp_path / "a")) == before
        swept(tmp_path / "a", [])
    assert_tidy(tmp_path / "a")


def test_an_edit_in_one_copy_and_new_runs_in_the_other_are_joined(tmp_path, join):
    swept(tmp_path / "base", [0, 1])
    ours, theirs = two_copies(tmp_path / "base")
    swept(ours, [0, 1], version="v2")
    swept(theirs, [0], method="b")
    join(theirs, ours)
    assert rows(ours) == [("a", 0, "v2"), ("a", 1, "v2"), ("b", 0, "v1")]


def test_copies_with_different_edits_are_kept_apart(tmp_path, join):
    swept(tmp_path / "base", range(3))
    ours, theirs = two_copies(tmp_path / "base")
    swept(ours, range(3), version="ours")
    swept(theirs, range(4), version="theirs")
    join(theirs, ours)
    assert "kept apart as 'trial@copy'" in command("results", "--store", ours)
    for _ in range(2):
        assert rows(ours) == [("a", seed, "ours") for seed in range(3)]
        assert rows(ours, "trial@copy") == [("a", seed, "theirs") for seed in range(4)]
        swept(ours, [], "other")
    assert_tidy(ours)
    swept(theirs, range(5), version="theirs")
    join(theirs, ours)
    assert (len(rows(ours)), len(rows(ours, "trial@copy"))) == (3, 5)
    remove("trial@copy", store=ours)
    assert (len(rows(ours)), Store(ours).missing_notices()) == (3, [])


def test_a_repeated_copy_keeps_the_names_and_adds_nothing_twice(tmp_path):
    ours, theirs, sizes = tmp_path / "ours", tmp_path / "theirs", set()
    swept(ours, range(2))
    for count in (3, 4):
        swept(theirs, range(count), version="v2")
        swept(ours, range(2 if count == 3 else 6))  # the second time, ours changed last
        copy_over(theirs, ours)
        swept(ours, [])
    assert [each.name for each in Store(ours).listings()] == ["trial", "trial@copy"]
    own = rows(ours)
    assert (len(own), len(rows(ours, "trial@copy"))) == (6, 4)
    for _ in range(3):
        copy_over(theirs, ours)
        swept(ours, [])
        sizes.add(sum(map(len, contents(ours).values())))
    assert (rows(ours), len(sizes)) == (own, 1)
    assert_tidy(ours)


@pytest.mark.parametrize("seeds", [range(3), range(5, 8)])
def test_a_copy_of_a_sweep_that_has_no_result_yet_mixes_no_versions(tmp_path, seeds):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    swept(ours, range(2))
    swept(theirs, seeds, version="v2", meanwhile=lambda: (copy_over(theirs, ours), swept(ours, [])))
    copy_over(theirs, ours)
    assert rows(ours) == [("a", seed, "v1") for seed in range(2)]
    assert rows(ours, "trial@copy") == [("a", seed, "v2") for seed in seeds]


def test_a_result_that_was_given_up_does_not_return_to_runs_with_an_old_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_PROMPT_WRITES", 0)
    swept(tmp_path / "a", [0], tidy=False)
    backup = shutil.copytree(tmp_path / "a", tmp_path / "backup")
    swept(tmp_path / "a", [0], version="v2")
    copy_over(backup, tmp_path / "a")
    swept(tmp_path / "a", [])
    assert plain(tmp_path / "a", "runs", "version") == ["v2"]


@pytest.mark.parametrize("name", ["first", "new"])
def test_an_old_experiment_keeps_its_results_when_a_new_store_has_the_same_runs(tmp_path, name):
    old = shutil.copytree(Path(__file__).with_name("format3_experiments"), tmp_path / "old")
    before, new = load_results(old, "first"), Store(tmp_path / "new")
    run_ids, code = (
        Store(old).listing("first").run_ids,
        {"fingerprint": "v", "family_fingerprint": "f"},
    )
    runs = [replace(made("a", environment=code), run_id=i, experiment=name) for i in run_ids]
    new.add_listing(Listing(name, run_ids=run_ids, holds=dict.fromkeys(run_ids, Hold("v"))))
    new.add(*runs)
    copy_over(old, new.path)
    for _ in range(2):
        assert load_results(new.path, "first") == before
        assert {row[2] for row in rows(new.path, name.replace("first", "first@copy"))} == {"v"}
        Store(new.path).tidy()


def test_runs_that_a_removal_in_another_clone_took_are_reported(tmp_path, caplog):
    runs = swept(tmp_path / "base", range(2))
    ours, theirs = two_copies(tmp_path / "base")
    holds = {run.run_id: Hold("v1", run.result_id) for run in runs}
    Store(ours).add_listing(Listing("mine", run_ids=list(holds), holds=holds))
    remove("trial", store=theirs)
    assert "Git passes a removal on" in caplog.text
    pull(theirs, ours)
    assert re.match("2 of the 2 runs of 'mine' .* now gone", Store(ours).missing_notices()[0])


@pytest.mark.parametrize("name", ["format1", "format3_experiments"])
def test_copies_of_an_old_store_upgrade_alike(tmp_path, join, name):
    base = shutil.copytree(Path(__file__).with_name(name), tmp_path / "base")
    experiment, old = Store(base).listings()[0].name, all_results(base)
    count = len(rows(base, experiment))
    ours, theirs = two_copies(base)
    new = swept(ours, [0], experiment) + swept(theirs, [1], experiment)
    join(theirs, ours)
    assert all_results(ours) == old | {run.run_id: [run] for run in new}
    assert len(rows(ours, experiment)) == count + 2
    assert_tidy(ours)


@pytest.mark.parametrize("onto_old", [False, True])
def test_an_old_store_and_an_upgraded_one_with_the_same_file_names_are_joined(tmp_path, onto_old):
    names = ("format3", "format3_experiments")
    old, new = (shutil.copytree(Path(__file__).with_name(n), tmp_path / n) for n in names)
    expected = result_ids(old) | result_ids(new)
    Store(new).create()
    source, target = (new, old) if onto_old else (old, new)
    copy_over(source, target)
    assert result_ids(target) == expected
    Store(target).tidy()
    assert result_ids(target) == expected
    assert_tidy(target)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.booleans(), st.sampled_from("12=+"), st.sets(st.integers(0, 3))), max_size=7
    )
)
def test_no_history_of_sweeps_and_copies_loses_a_result(steps):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "MOST_SMALL_FILES", 2)
        paths, expected = [Path(folder, name) for name in "ab"], [set(), set()]
        for path in paths:
            swept(path, [])
        for who, action, seeds in steps:
            if action == "=":
                copy_over(paths[not who], paths[who])
                expected[who] |= expected[not who]
            elif action == "+":
                Store(paths[who]).tidy(compact=True)
                assert_tidy(paths[who])
            else:
                runs = swept(paths[who], seeds, version=action, tidy=len(seeds) % 2)
                expected[who] |= {run.result_id for run in runs}
            assert result_ids(paths[who]) == expected[who]
            assert not any("gone" in text for text in Store(paths[who]).missing_notices())


@pytest.fixture
def no_lock(monkeypatch):
    monkeypatch.setattr(Store, "_leased", lambda *_, **__: contextlib.nullcontext(True))


@pytest.mark.slow
@pytest.mark.usefixtures("no_lock")
@pytest.mark.parametrize("start_from", ["format3_experiments", None])
def test_a_second_writer_between_any_two_steps_of_the_first_loses_nothing(tmp_path, start_from):
    base = tmp_path / "base"
    if start_from:
        shutil.copytree(Path(__file__).with_name(start_from), base)
    else:
        swept(base, range(2))
    for step in itertools.count():
        path, theirs = shutil.copytree(base, tmp_path / str(step)), []

        def second(path=path, theirs=theirs):
            Store(path).writer.drop_orphans()
            theirs += swept(path, [1, 5], "theirs", version="v3")
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(writer, "MOST_SMALL_FILES", 0)
                Store(path).tidy(compact=True)

        with before_step(step, second):
            ours = swept(path, [1, 2], version="v2")
        if not theirs:
            break
        Store(path).tidy()
        old = [each for own in all_results(base).values() for each in own]
        found = [each for own in all_results(path).values() for each in own]
        assert len(found) == len(old + ours + theirs)
        assert all(each in found for each in old + ours + theirs)
        assert rows(path, "theirs") == [("a", 1, "v3"), ("a", 5, "v3")]
        assert rows(path)[-2:] == [("a", 1, "v2"), ("a", 2, "v2")]
        assert_tidy(path)
    assert step > 15


@pytest.mark.usefixtures("no_lock")
def test_a_reader_always_finds_every_result_while_writers_move_them(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_SMALL_FILES", 1)
    first = swept(tmp_path, range(3))

    def write(name):
        for version in range(4):
            swept(tmp_path, range(2), name, version=f"{name}{version}")
            Store(tmp_path).tidy(compact=True)

    with ThreadPoolExecutor() as pool:
        writers, lasting = [pool.submit(write, name) for name in "xy"], Store(tmp_path)
        while not all(each.done() for each in writers):
            for store in (lasting, Store(tmp_path)):
                found = store.whole_records(store.held_ids(store.listing("trial")))
                assert sorted(found, key=lambda run: run.seed) == first
    assert [each.exception() for each in writers] == [None, None]
    assert len(result_ids(tmp_path)) == 3 + 2 * 4 * 2


def test_a_query_that_has_listed_the_files_survives_new_runs_and_reruns(tmp_path):
    swept(tmp_path, range(3))
    before = {name: data for name, data in contents(tmp_path).items() if name.suffix == ".parquet"}
    swept(tmp_path, range(2, 20), version="v2")
    assert all((tmp_path / name).read_bytes().startswith(data) for name, data in before.items())


@pytest.mark.slow
def test_two_sweeps_without_flock_store_every_run_while_duckdb_reads(tmp_path, toy):
    """The second round computes the same runs again."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text("import fcntl\nfcntl.flock = lambda *_: None\n")
    no_flock, store = {"PYTHONPATH": str(tmp_path / "site")}, tmp_path / "results"
    words = ("run", "problem=toy", "--workers", "1", "--plugin", toy)
    coverlab(*words, "seed=0", cwd=tmp_path)
    sql = duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 2})
    for more, overlap in (([], 30), (["--rerun", "all"], 35)):
        ranges = ("seed=range(40)", f"seed=range({overlap},70)")
        sweeps = [start(*words, seeds, *more, cwd=tmp_path, env=no_flock) for seeds in ranges]
        try:
            while any(sweep.poll() is None for sweep in sweeps):
                for folder in ("runs", "traces"):
                    found = sql.execute(f"select * from '{store}/{folder}/*.parquet'").fetchall()
                    assert found or more  # which may be the moment at which rows are replaced
                with contextlib.suppress(subprocess.TimeoutExpired):
                    sweeps[1].wait(0.02)
            errors = [sweep.communicate(timeout=PATIENCE)[1] for sweep in sweeps]
        finally:
            for sweep in sweeps:
                sweep.kill()
        assert [sweep.returncode for sweep in sweeps] == [0, 0], errors
        assert load_results(store, "toy")["seed"].sort().to_pylist() == list(range(70))
        assert plain(store, "runs", "seed") == list(range(70))
        assert_tidy(store)
    assert len(plain(store, "versions")) >= 70
