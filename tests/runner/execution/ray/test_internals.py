"""The versions that coverlab allows, and the wall around Ray's private parts."""

import ast
import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from coverlab.runner.execution.ray.internals import SUPPORTED
from tests.cluster.rig import NODE, ROOT, Program
from tests.commands import coverlab

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["cluster"]]
PINS = [line.split("==") for line in (ROOT / "constraints.txt").read_text().split()]
TESTED = {canonicalize_name(name): Version(version) for name, version in PINS}


def private_uses(source):
    """In a module that imports Ray: its other packages, and underscores on anything but self."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [a.name for n in nodes if isinstance(n, ast.Import) for a in n.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imports += [f"{node.module}.{alias.name}" for alias in node.names]
    of_ray = [name for name in imports if name.split(".")[0] == "ray"]
    if not of_ray:
        return []
    names = [node.arg or "" for node in nodes if isinstance(node, ast.keyword)]
    names += [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    for node in nodes:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            names.append(node.attr)
    private = r"_(?!_|replace$)\w+|experimental"
    return [name for name in of_ray if not re.fullmatch(r"ray(\.exceptions.*)?", name)] + [
        name for name in names if re.fullmatch(private, name)
    ]


@pytest.mark.parametrize(
    "source",
    [
        "from ray import _raylet",
        "from ray.experimental import internal_kv",
        "import ray; ray._private.worker",
        "import ray; ray.init(_temp_dir='a')",
        "import ray; options = {'_temp_dir': 'a'}",
    ],
)
def test_private_use_is_recognised(source):
    assert private_uses(source)


def test_one_module_holds_all_private_use_of_ray():
    users = [path for path in (ROOT / "src").rglob("*.py") if private_uses(path.read_text())]
    assert users == [ROOT / "src/coverlab/runner/execution/ray/internals.py"]


@pytest.mark.parametrize("needed", list(map(Requirement, NEEDED)), ids=str)
def test_a_range_starts_at_the_tested_minor_version_and_has_an_end(needed):
    tested = TESTED[canonicalize_name(needed.name)]
    ends = {part.operator: Version(part.version) for part in needed.specifier}
    assert tested in needed.specifier
    assert (ends[">="].major, ends[">="].minor) == (tested.major, tested.minor)
    assert ends["<"] <= Version(str(tested.major + 1))
    if needed.name == "ray":
        assert (str(ends[">="]), ends["<"].minor) == (SUPPORTED, tested.minor + 1)


def test_another_ray_is_refused_with_both_versions_named(tmp_path):
    info = Path(tmp_path, "site/ray-2.99.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: ray\nVersion: 2.99.0\n")
    env = {"PYTHONPATH": f"{info.parent}:{ROOT / 'src'}"}
    errors = [coverlab("run", "problem=line", cwd=tmp_path, env=env, code=1).stderr]
    with Program([*NODE, "--head", "--node-ip-address=127.0.0.1"], tmp_path / "log", env) as node:
        errors.append(node.ends(1))
    assert all(f"Ray {version}" in error for error in errors for version in (SUPPORTED, "2.99.0"))
