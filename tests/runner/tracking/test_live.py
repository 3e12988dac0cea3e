"""Runs under way in a real MLflow database: the store's own, and one written through the client."""

import math
import shutil
import threading
from dataclasses import replace

import pytest

from coverlab.core.context import TracePoint
from coverlab.runner.events import Progress
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.removal import carry_out_removal, plan_removal
from coverlab.runner.store.sweep_status import RunningTry, StatusWriter
from coverlab.runner.tracking.background import Stamp
from coverlab.runner.tracking.destination import Destination, mlflow_environment, own_uri
from tests.runner.report.stores import made, store_of
from tests.runner.tracking.databases import query

pytestmark = pytest.mark.xdist_group("mirror")
TRACE = [TracePoint(1.0, 30.0, 1.0), TracePoint(4.0, 20.0, 2.0), TracePoint(9.0, 10.0, 3.0)]
RUN = made("slow", seconds=12.0, trace=TRACE)


ELSEWHERE = (
    "update tags set value = 'another' where key = 'store' "
    "and run_uuid in (select run_uuid from tags where {})"
)


class Rig:
    """A store whose experiment `live` awaits one run, and its mirror."""

    def __init__(self, store, own):
        self.store, self.own = store_of(store.path, [], name="live", missing=[RUN]), own
        self.uri = None if own else own_uri(store)
        self.mirror = self.another_process()
        self.client = self.mirror.client

    def another_process(self, name="live"):
        from coverlab.runner.tracking.mirror import Mirror

        return Mirror(self.store, self.uri, name, lambda: None)

    def sync(self, *names):
        from coverlab.runner.tracking.sync import Synchroniser

        Synchroniser(self.store, self.uri, names, lambda **_: None).catch_up()

    def runs(self):
        found = self.client.search_runs([self.mirror.experiment_id], "tags.kind = 'run'")
        return sorted(found, key=lambda run: run.info.status)

    def history(self, run, key):
        points = self.client.get_metric_history(run.info.run_id, key)
        return sorted((point.step, point.value) for point in points)


@pytest.fixture(params=[True, False], ids=["bulk", "client"])
def rig(request, store, monkeypatch):
    for name, value in mlflow_environment().items():
        monkeypatch.setenv(name, value)
    return Rig(store, request.param)


@pytest.fixture
def sweep(rig):
    with StatusWriter(rig.store, "live", 1) as sweep:
        yield sweep


@pytest.fixture
def follow(rig, sweep):
    from coverlab.runner.tracking.sync import LiveRuns

    live = LiveRuns(sweep.token)
    return lambda *entries: live.follow(rig.mirror, entries)


def at(seconds, task="first", replaces=None):
    progress = Progress("solving", "node", seconds, seconds, [p for p in TRACE if p[0] < seconds])
    return RunningTry(RUN.run_id, RUN.instance_id, RUN.config, {}, [], task, replaces, progress)


def test_a_lasting_run_grows_and_is_the_same_run_when_it_ends(rig, follow):
    follow(at(2))
    assert rig.runs() == []
    follow(at(5))
    (begun,) = rig.runs()
    assert (begun.info.status, begun.data.params["method"]) == ("RUNNING", "slow")
    assert rig.history(begun, "objective") == [(1000, 30), (4000, 20)]
    follow(at(8.6))
    assert rig.history(begun, "bound") == [(1000, 1), (4000, 2), (8100, 2)]
    rig.client.set_tag(begun.info.run_id, "mine", "promising")
    rig.sync("live")  # as `ui` does
    assert rig.runs()[0].info.status == "RUNNING"

    rig.store.add(RUN)
    follow(at(11))  # from a sweep that is out of date
    assert follow() == 1
    follow(at(11))
    (ended,) = rig.runs()
    assert (ended.info.run_id, ended.info.status) == (begun.info.run_id, "FINISHED")
    assert {"status": "optimal", "mine": "promising"}.items() <= ended.data.tags.items()
    assert {"objective": 10, "bound": 10, "gap": 0}.items() <= ended.data.metrics.items()
    steps, values = zip(*rig.history(ended, "objective"), strict=True)
    assert (len(set(steps)), list(values)) == (len(steps), sorted(values, reverse=True))
    assert rig.another_process().update([RUN.run_id]) == 0


def test_a_claim_that_the_evaluator_refuses_is_not_left_as_the_result(rig, follow):
    follow(at(10))
    rig.store.add(made("slow", seconds=8.0, status="invalid"))
    rig.sync("live")
    (run,) = rig.runs()
    assert (run.info.status, run.data.metrics["seconds"]) == ("FAILED", 8)
    assert math.isnan(run.data.metrics.get("objective", math.nan))


def test_a_lost_try_is_closed_and_gives_way_to_the_next(rig, follow):
    from coverlab.runner.tracking.fetch import Tracked

    follow(at(10))
    follow()
    (lost,) = rig.runs()
    assert (lost.info.status, lost.data.tags["status"]) == ("KILLED", "interrupted")
    assert lost.info.end_time - lost.info.start_time == 9000
    assert Tracked(Destination(own_uri(rig.store))).find("live") == []
    follow(at(3, "second"))
    (again,) = rig.runs()
    assert (again.info.status, rig.history(again, "bound")) == ("RUNNING", [(1000, 1)])


def test_a_rerun_stands_beside_the_stored_run_until_it_ends(rig, follow):
    rig.store.add(RUN)
    follow(at(5, replaces=RUN.finished_at))
    rig.sync("live")
    old, new = rig.runs()
    assert (old.info.status, new.info.status) == ("FINISHED", "RUNNING")
    rig.store.add(replace(RUN, finished_at="2027-01-01T00:00:00+00:00"))
    follow()
    assert [(r.info.run_id, r.info.status) for r in rig.runs()] == [(new.info.run_id, "FINISHED")]


def test_sync_closes_the_runs_of_a_sweep_that_is_over_but_not_another_stores(rig):
    from coverlab.runner.tracking.sync import LiveRuns

    with StatusWriter(rig.store, "live", 1) as sweep:
        LiveRuns(sweep.token).follow(rig.mirror, [at(5)])
    LiveRuns("elsewhere").follow(rig.mirror, [at(5, "theirs")])
    query(rig.store.path / "mlflow.db", ELSEWHERE.format("key = 'live' and value like 'else%'"))
    rig.sync("live")
    states = [run.info.status for run in rig.runs()]
    assert states == ["KILLED", "KILLED" if rig.own else "RUNNING"]


def test_names_follow_a_growing_sweep_unless_the_user_has_chosen_one(rig):
    runs = [made("a", 0), made("a", 1), made("a", 0, keys={"method.depth": 2})]
    store_of(rig.store.path, runs[:2], name="live")
    rig.sync("live")
    named = {run.info.run_name: run.info.run_id for run in rig.runs()}
    assert named.keys() == {"a seed=0", "a seed=1"}
    rig.client.update_run(named["a seed=1"], name="my favourite")
    store_of(rig.store.path, runs[2:], name="live")
    store_of(rig.store.path, [made("b", 0, keys={"problem.size": 9})], name="live")
    rig.sync("live")
    names = {run.info.run_name for run in rig.runs()}
    assert names == {"a seed=0", "my favourite", "a depth=2 seed=0", "b size=9 seed=0"}


def test_the_hashes_of_a_released_mirror_become_names_in_place(rig):
    rig.store.add(RUN)
    rig.sync("live")
    (run,) = rig.runs()
    rig.client.update_run(run.info.run_id, name=f"paper-slow-{RUN.run_id[:8]}")
    query(rig.store.path / "mlflow.db", "delete from tags where key = 'named'")
    rig.sync("live")
    assert [(r.info.run_id, r.info.run_name) for r in rig.runs()] == [(run.info.run_id, "slow")]


def test_what_is_removed_leaves_mlflow_and_other_peoples_runs_stay(rig):
    def remove(reference):
        carry_out_removal(rig.store, reference, plan_removal(rig.store, reference))

    runs = [made("b", seed) for seed in range(3)]
    store_of(rig.store.path, runs, name="live")
    rig.sync("live")
    theirs = rig.client.create_run(rig.mirror.experiment_id, tags={"kind": "run", "run_id": "f"})
    remove(runs[0].run_id)
    rig.sync("live")
    assert {r.data.tags["run_id"] for r in rig.runs()} == {"f", runs[1].run_id, runs[2].run_id}
    rig.sync("other")
    remove("live"), remove("other")
    rig.sync()
    assert [run.info.run_id for run in rig.runs()] == [theirs.info.run_id]
    assert rig.client.get_experiment_by_name("other") is None
    rig.store.add_listing(Listing("other"))
    assert (
        rig.client.search_runs([rig.another_process("other").experiment_id], "tags.kind='run'")
        == []
    )


@pytest.mark.parametrize("reference", ["live", RUN.run_id])
def test_a_removed_run_that_another_store_has_logged_stays_on_a_server(rig, reference):
    rig.store.add(RUN)
    rig.sync("live")
    query(rig.store.path / "mlflow.db", ELSEWHERE.format("true"))
    carry_out_removal(rig.store, reference, plan_removal(rig.store, reference))
    rig.sync(*["live"] * (reference != "live"))
    assert len(rig.runs()) == (not rig.own)


def test_the_end_of_a_sweep_ends_the_stamp(store):
    with StatusWriter(store, "trial", 1):
        Stamp(store, "trial").renew()
        assert Stamp(store, "trial").holds()
    assert not Stamp(store, "trial").holds()


def test_the_mirror_outlives_a_fault_during_a_sweep(rig, sweep, tmp_path, monkeypatch):
    from concurrent.futures import ThreadPoolExecutor

    from coverlab.runner.tracking.sync import Synchroniser
    from tests.commands import wait_until

    monkeypatch.setattr("coverlab.runner.tracking.sync._RETRY_SECONDS", 0.05)
    listings, ended, beats = rig.store.path / "experiments", threading.Event(), []
    away = shutil.move(listings, tmp_path / "away")
    sync = Synchroniser(rig.store, rig.uri, ["live"], lambda **_: beats.append(1))
    sweep.show(running=[at(5)])
    with ThreadPoolExecutor() as pool:
        following = pool.submit(sync.follow, sweep.token, [], list, ended)
        try:
            with pytest.raises(TimeoutError):
                following.result(0.2)
            assert not beats
            shutil.move(away, listings)
            wait_until(lambda: rig.runs() or following.done())
        finally:
            ended.set()
        following.result()
    assert [run.info.status for run in rig.runs()] == ["KILLED"]
