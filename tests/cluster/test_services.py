"""The compose file's own commands, with a real MLflow server on a real PostgreSQL, and Ray Jobs."""

import contextlib
import secrets
import shutil

import pytest

from tests.cluster.compose import Project, postgres_programs
from tests.cluster.network import Network, need
from tests.cluster.rig import ANGULAR, PLUGIN, ROOT, assert_as_on_one_machine, stored
from tests.commands import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("services")]

TOKEN, LOGIN = secrets.token_hex(32), secrets.token_hex(32)


@pytest.fixture(scope="module")
def volumes(tmp_path_factory):
    return {
        f"/{name}": tmp_path_factory.mktemp(name) for name in ("results", "artifacts", "inputs")
    }


@pytest.fixture(scope="module")
def project(tmp_path_factory, volumes):
    need("setpriv", "pg_isready")
    postgres_programs()
    for module in ("psycopg2", "aiohttp_cors"):
        pytest.importorskip(module, reason="the extra `cluster` is not installed")
    with contextlib.ExitStack() as stack:
        names = ["head", "worker", "sweep", "mlflow", "postgres"]
        network = Network(stack, tmp_path_factory.mktemp("network"), names)
        variables = {"RAY_AUTH_TOKEN": TOKEN, "POSTGRES_PASSWORD": "p@ss/" + secrets.token_hex(8)}
        project = Project(network, variables | {"MLFLOW_TRACKING_TOKEN": LOGIN}, volumes)
        project.start("worker")  # before its head, which it must wait for
        head = project.start("head")
        project.start_postgres()
        mlflow = project.start("mlflow")
        head.says("Ray runtime started").until(lambda: project.healthy("head"))
        mlflow.says("MLflow is listening").until(lambda: project.healthy("mlflow"))
        yield project


def mirrored(project, experiment):
    return project.query(
        "select tags.value from tags join runs using (run_uuid) join experiments e using "
        f"(experiment_id) where key = 'run_id' and status = 'FINISHED' and e.name = '{experiment}'"
    )


def test_a_sweep_from_a_host_outside_the_cluster_reaches_postgresql(project, volumes):
    driver = project.start("sweep", *ANGULAR, "seed=range(3)")
    assert "note:" not in driver.ends().replace("note: The cluster has no node with a CPU", "")
    runs = stored(volumes["/results"])
    assert_as_on_one_machine(runs, seeds=3)
    assert {run.environment["host"] for run in runs} == {"worker"}
    assert sorted(mirrored(project, "angular")) == sorted(run.run_id for run in runs)
    assert len(list(volumes["/artifacts"].glob("*/*/artifacts/*"))) >= 3
    assert not (volumes["/results"] / "mlflow.db").exists()
    wait_until(lambda: not project.network["sweep"].programs())


def test_mlflow_answers_only_to_its_token(project):
    def reproduce(env):
        command = ["coverlab", "reproduce", "absent", "--tracking-uri=http://mlflow:5000"]
        return project.network["sweep"].start(command, env)

    assert "This server needs a token" in reproduce({}).ends(1)
    assert "no finished run" in reproduce({"MLFLOW_TRACKING_TOKEN": LOGIN}).ends(2)


def test_a_ray_job_takes_its_folder_along_and_stores_on_the_head(project, volumes):
    desk = project.network["sweep"]
    (desk.folder / "my study").mkdir()
    shutil.copy(PLUGIN, desk.folder / "my study/my method.py")
    arguments = [*ANGULAR, "method=held", "seed=range(2)", "--plugin", "my method.py", "--name=job"]
    job = desk.start(
        [ROOT / "jobs/ray_job.sh", volumes["/results"], *arguments],
        {"RAY_AUTH_TOKEN": TOKEN, "RAY_API_SERVER_ADDRESS": "http://head:8265"},
        project.network.local / "my study",
    )
    assert "2 computed" in job.ends()
    runs = stored(volumes["/results"], "job")
    assert_as_on_one_machine(runs, seeds=2)
    assert sorted(mirrored(project, "job")) == sorted(run.run_id for run in runs)


def test_the_dashboard_port_is_not_taken_for_the_head(project):
    driver = project.start("sweep", *ANGULAR, "seed=99", "--address=head:8265")
    assert "is not a Ray head" in driver.ends(2).splitlines()[-1]
