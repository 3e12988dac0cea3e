"""What the launch files promise. Only the opt-in tests of Kubernetes start anything."""

import contextlib
import json
import os
import re
import secrets
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from coverlab.runner.execution.ray.startup import QUIET
from tests.cluster.compose import COMPOSE, image_environment, instructions, services
from tests.cluster.network import Network, need
from tests.cluster.rig import HELD, ROOT, assert_as_on_one_machine, ready, stored
from tests.commands import coverlab

SCRIPTS = [
    ROOT / "jobs/slurm.sbatch",
    ROOT / "jobs/ray_job.sh",
    ROOT / "scripts/check-launch-files",
]
MANIFESTS = [ROOT / f"jobs/kuberay{part}.yaml" for part in ("-store", "-files", "")]
# One object in each file, so that deleting with one of them spares the others.
CLAIM, FILES, JOB = (yaml.safe_load(path.read_text()) for path in MANIFESTS)
CLUSTER = JOB["spec"]["rayClusterSpec"]
HEAD, (WORKERS,) = CLUSTER["headGroupSpec"], CLUSTER["workerGroupSpecs"]
PODS = {
    "head": HEAD["template"]["spec"],
    "worker": WORKERS["template"]["spec"],
    "submitter": JOB["spec"]["submitterPodTemplate"]["spec"],
    "files": FILES["spec"],
}
SECRETS = {
    "RAY_AUTH_TOKEN": "the-token",
    "MLFLOW_TRACKING_TOKEN": "the-login",
    "POSTGRES_PASSWORD": "the-password",
}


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


def test_a_compose_worker_has_a_memory_limit_for_ray_to_offer():
    assert services(SECRETS)["worker"]["mem_limit"]
    assert services(SECRETS | {"WORKER_MEMORY": "9g"})["worker"]["mem_limit"] == "9g"


def test_compose_workers_can_be_scaled_and_share_no_files():
    assert (
        not {"ports", "container_name", "hostname", "volumes"} & services(SECRETS)["worker"].keys()
    )


def test_the_rayjob_keeps_its_store_on_the_claimed_volume(tmp_path):
    words = shlex.split(JOB["spec"]["entrypoint"])
    for pod in (PODS["head"], PODS["files"]):
        (volume,), (mount,) = pod["volumes"], pod["containers"][0]["volumeMounts"]
        assert volume["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]
        assert mount["name"] == volume["name"]
        assert words[words.index("--store") + 1].startswith(f"{mount['mountPath']}/")
    words[words.index("--store") + 1] = tmp_path / "store"
    coverlab(*words[1:], "--dry-run")


def test_the_rayjob_has_a_token_an_autoscaler_and_our_version_of_ray():
    assert (CLUSTER["authOptions"]["mode"], CLUSTER["enableInTreeAutoscaling"]) == ("token", True)
    assert f"ray=={CLUSTER['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()


@pytest.mark.parametrize("name", PODS)
def test_every_pod_has_the_same_image_pull_secret_and_user(name):
    pod, head = PODS[name], PODS["head"]
    assert pod["containers"][0]["image"] == head["containers"][0]["image"]
    assert pod["imagePullSecrets"] == [{"name": "coverlab-registry"}]
    assert pod["securityContext"] == head["securityContext"] | {"runAsNonRoot": True}


def test_a_worker_pod_keeps_memory_for_the_object_store_and_for_ray():
    limit = PODS["worker"]["containers"][0]["resources"]["limits"]["memory"]
    taken = sum(int(WORKERS["rayStartParams"][key]) for key in ("memory", "object-store-memory"))
    assert 2**30 < int(limit.removesuffix("Gi")) * 2**30 - taken < 2**31


class Kubernetes:
    """A real API server on the test host `head`, with no operator and nothing that runs pods."""

    def __init__(self, stack, folder):
        self.network = Network(stack, folder, ["head", "worker"])
        self._host, self._file = self.network["head"], folder / "object.json"
        # One certificate is the authority, the server's and the administrator's.
        self.certificate, self.key = certificate, key = folder / "certificate", folder / "key"
        self._host.run(
            *shlex.split("openssl req -x509 -newkey rsa:2048 -nodes -subj /O=system:masters/CN=me"),
            *["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
        )
        self._host.start(["etcd", "--unsafe-no-fsync"])
        options = {
            "etcd-servers": "http://127.0.0.1:2379",
            "bind-address": "127.0.0.1",
            "advertise-address": self.network.ips["head"],
            "service-cluster-ip-range": "10.77.0.128/25",
            "tls-cert-file": certificate,
            "tls-private-key-file": key,
            "client-ca-file": certificate,
            "service-account-issuer": "test",
            "service-account-key-file": certificate,
            "service-account-signing-key-file": key,
            # These wait for controllers, and the second would hide that a claim was deleted.
            "disable-admission-plugins": "ServiceAccount,StorageObjectInUseProtection",
        }
        server = self._host.start(["kube-apiserver", *(f"--{k}={v}" for k, v in options.items())])
        self._kubectl = ["kubectl", "--kubeconfig=/dev/null", f"--cache-dir={folder}/cache"]
        self._kubectl += ["--server=https://127.0.0.1:6443", f"--client-key={key}"]
        self._kubectl += [
            f"--{k}={certificate}" for k in ("certificate-authority", "client-certificate")
        ]
        question = [*self._kubectl, "get", "--raw=/readyz"]
        server.until(lambda: self._host.run(*question, check=False).returncode == 0)
        self._define_ray()

    def kubectl(self, *words):
        return self._host.run(*self._kubectl, *words).stdout

    def create(self, version, kind, metadata, **parts):
        whole = {"apiVersion": version, "kind": kind, "metadata": metadata, **parts}
        self._file.write_text(json.dumps(whole))
        self.kubectl("create", "--validate=strict", "-f", self._file)

    def _define_ray(self):
        if folder := os.environ.get("COVERLAB_TEST_KUBERAY_CRDS"):
            self.kubectl("create", "-f", Path(folder).resolve())
        else:
            anything = {"type": "object", "x-kubernetes-preserve-unknown-fields": True}
            version = {"name": "v1", "served": True, "storage": True}
            for kind in ("RayJob", "RayCluster"):
                plural = f"{kind.lower()}s"
                spec = {"group": "ray.io", "scope": "Namespaced"}
                spec["names"] = {"kind": kind, "plural": plural}
                spec["versions"] = [version | {"schema": {"openAPIV3Schema": anything}}]
                name = {"name": f"{plural}.ray.io"}
                self.create("apiextensions.k8s.io/v1", "CustomResourceDefinition", name, spec=spec)
        self.kubectl("wait", "--for=condition=Established", "crd", "--all")


@pytest.fixture(scope="module")
def kubernetes(tmp_path_factory):
    if not os.environ.get("COVERLAB_TEST_KUBERNETES"):
        pytest.skip("takes minutes: set COVERLAB_TEST_KUBERNETES=1")
    need("kube-apiserver", "etcd", "kubectl", "openssl")
    with contextlib.ExitStack() as stack:
        yield Kubernetes(stack, tmp_path_factory.mktemp("kubernetes"))


def test_kubernetes_keeps_the_claim_from_one_sweep_to_the_next(kubernetes):
    def identity():
        return kubernetes.kubectl("get", "pvc", "coverlab-store", "-o=jsonpath={.metadata.uid}")

    # As earlier releases made it, so that their results are kept too.
    earlier = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "20Gi"}}}
    kubernetes.create("v1", "PersistentVolumeClaim", {"name": "coverlab-store"}, spec=earlier)
    first = identity()
    for _ in range(2):
        for path in MANIFESTS:
            kubernetes.kubectl("apply", "--validate=strict", "-f", path)
        for path in MANIFESTS[1:]:
            kubernetes.kubectl("delete", "-f", path)
        assert not kubernetes.kubectl("get", "rayjobs,pods", "-o=name")
        assert identity() == first


@pytest.mark.parametrize("name", PODS)
def test_kubernetes_accepts_each_template_as_a_pod(kubernetes, name):
    kubernetes.create("v1", "Pod", {"name": name}, spec=PODS[name])
    kubernetes.kubectl("delete", "pod", name)


def start_pod(kubernetes, name, group, options, env):
    """Does what the operator and a node would: starts Ray for a pod, and says that it runs."""
    group_name, ip = group.get("groupName", "headgroup"), kubernetes.network.ips[name]
    labels = {"ray.io/cluster": "test", "ray.io/node-type": name, "ray.io/group": group_name}
    kubernetes.create("v1", "Pod", {"name": name, "labels": labels}, spec=PODS[name])
    state = {"name": name, "ready": True, "state": {"running": {}}}
    status = json.dumps({"status": {"podIP": ip, "containerStatuses": [state]}})
    kubernetes.kubectl("patch", "pod", name, "--subresource=status", "-p", status)

    host = kubernetes.network[name]
    (host.folder / "ray_bootstrap_config.yaml").write_text("{}")
    settings = {"num-cpus": PODS[name]["containers"][0]["resources"]["limits"]["cpu"]}
    settings |= group["rayStartParams"] | {"temp-dir": kubernetes.network.local}
    words = [f"--{key}={value}".replace("$POD_IP", ip) for key, value in settings.items()]
    env = env | {"RAY_CLOUD_INSTANCE_ID": name, "RAY_NODE_TYPE_NAME": group_name}
    ready(host.start(["ray", "start", "--block", *options, *words], env))


def test_kubernetes_is_asked_for_workers_while_runs_wait(kubernetes, tmp_path):
    """With Ray's own autoscaler and job server, started as KubeRay starts them."""
    network, gate, store = kubernetes.network, tmp_path / "gate", tmp_path / "store"
    gate.mkdir()
    kubernetes.create("ray.io/v1", "RayCluster", {"name": "test"}, spec=CLUSTER)
    env = image_environment() | {"HOME": network.local, "TEST_GATE": gate}
    env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    second_version = {"RAY_enable_autoscaler_v2": "true"}
    start_pod(kubernetes, "head", HEAD, ["--head", "--no-monitor"], env | second_version)
    start_pod(kubernetes, "worker", WORKERS, ["--address=head:6379"], env)
    access = {
        "KUBERNETES_SERVICE_HOST": "127.0.0.1",
        "KUBERNETES_SERVICE_PORT_HTTPS": 6443,
        "RAY_KUBERAY_CA_CERT_PATH": kubernetes.certificate,
        "RAY_KUBERAY_CLIENT_CERT_PATH": kubernetes.certificate,
        "RAY_KUBERAY_CLIENT_KEY_PATH": kubernetes.key,
        "RAY_HEAD_POD_NAME": "head",
    }
    autoscaler = network["head"].start(
        ["ray", "kuberay-autoscaler", "--cluster-name=test", "--cluster-namespace=default"],
        env | access,
    )

    seeds = 60  # More than the largest cluster has CPUs.
    words = shlex.split(JOB["spec"]["entrypoint"])
    words[words.index("--store") + 1] = store
    words[2:3] = [*HELD, f"seed=range({seeds})"]
    submit = ["ray", "job", "submit", "--address=http://head:8265", "--", *words]
    submitter = network["worker"].start(submit, env)

    def replicas():
        assert submitter.process.poll() is None, submitter.output()
        field = "-o=jsonpath={.spec.workerGroupSpecs[0].replicas}"
        return int(kubernetes.kubectl("get", "raycluster", "test", field))

    autoscaler.until(lambda: replicas() == WORKERS["maxReplicas"])
    (gate / "open").touch()
    assert f"{seeds} computed" in submitter.ends()
    assert_as_on_one_machine(stored(store), seeds)
