"""What the launch files promise, checked without starting a cluster."""

import re
import shlex
import subprocess
import tomllib

import pytest
import yaml

from coverlab.execution.cluster import QUIET
from tests.cluster.compose import COMPOSE, image_environment, instructions, services
from tests.cluster.network import need
from tests.cluster.rig import ROOT
from tests.commands import coverlab

SCRIPTS = [ROOT / "jobs/slurm.sbatch", ROOT / "jobs/ray_job.sh"]
SECRETS = {"RAY_AUTH_TOKEN": "the-token", "POSTGRES_PASSWORD": "the-password"}


def test_the_scripts_pass_shellcheck():
    need("shellcheck")
    done = subprocess.run(["shellcheck", *SCRIPTS], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "path", [*sorted((ROOT / "jobs").iterdir()), COMPOSE], ids=lambda p: p.name
)
def test_nothing_ends_processes_by_name_or_turns_the_token_off(path):
    assert not re.search(r"ray stop|symmetric-run|pkill|killall|MODE\W+disabled", path.read_text())


def test_a_ray_job_refuses_a_store_that_ray_would_delete():
    done = subprocess.run([SCRIPTS[1], "results", "demo"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "absolute path" in done.stderr


def test_the_image_is_not_root_and_reports_to_nobody():
    steps = instructions()
    assert [rest for keyword, rest in steps if keyword == "USER"] == ["1000:1000"]
    env = image_environment()
    assert {(k, v) for k, v in QUIET.items() if "USAGE" in k} <= env.items()
    assert (env["MLFLOW_DISABLE_TELEMETRY"], env["MLFLOW_MODEL_CATALOG_URI"]) == ("true", "")
    assert any(f"'{{}}' > {env['HOME']}/ray_bootstrap_config.yaml" in rest for _, rest in steps)


def test_the_image_is_given_what_the_wheel_needs_and_nothing_else():
    copied = {w for keyword, rest in instructions() if keyword == "COPY" for w in rest.split()[:-1]}
    first, *rest = (ROOT / ".dockerignore").read_text().split()
    assert (first, {line[1:] for line in rest if line.startswith("!")}) == ("*", copied)
    assert all((ROOT / name).exists() for name in copied)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = settings["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [settings["project"]["readme"], *wheel["packages"], *wheel["force-include"]]
    needed += settings["project"].get("license-files", [])
    assert {path.split("/")[0] for path in needed} <= copied


def test_compose_publishes_on_loopback_only():
    ports = [port for service in services(SECRETS).values() for port in service.get("ports", [])]
    assert sorted(ports) == ["127.0.0.1:5000:5000", "127.0.0.1:8265:8265"]


@pytest.mark.parametrize("name", SECRETS)
def test_compose_has_no_default_secret_and_shows_none_in_a_command(name):
    with pytest.raises(KeyError, match=name):
        services({key: value for key, value in SECRETS.items() if key != name})
    for service in services(SECRETS).values():
        assert SECRETS[name] not in str([service.get("command"), service.get("entrypoint")])
        given = {v for key, v in service["environment"].items() if re.search("TOKEN|PASS", key)}
        assert given <= set(SECRETS.values())


def test_compose_workers_can_be_scaled_and_share_no_files():
    assert (
        not {"ports", "container_name", "hostname", "volumes"} & services(SECRETS)["worker"].keys()
    )


def test_the_rayjob_keeps_its_store_on_the_claimed_volume(tmp_path):
    claim, job = yaml.safe_load_all((ROOT / "jobs/kuberay.yaml").read_text())
    cluster, words = job["spec"]["rayClusterSpec"], shlex.split(job["spec"]["entrypoint"])
    pod = cluster["headGroupSpec"]["template"]["spec"]
    (volume,), (mount,) = pod["volumes"], pod["containers"][0]["volumeMounts"]
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert mount["name"] == volume["name"]
    assert words[words.index("--store") + 1].startswith(f"{mount['mountPath']}/")
    assert cluster["authOptions"]["mode"] == "token"
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    for group in [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]:
        assert group["template"]["spec"]["securityContext"]["runAsNonRoot"]
    words[words.index("--store") + 1] = tmp_path / "store"
    coverlab(*words[1:], "--dry-run")
