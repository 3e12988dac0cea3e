"""Runs the services of the compose file without Docker, each on a test host of its own."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml

from tests.cluster.rig import ROOT

COMPOSE = ROOT / "docker/compose.yaml"
DOCKERFILE = ROOT / "docker/Dockerfile"


def instructions():
    """The Dockerfile as pairs of a keyword and the rest."""
    lines = DOCKERFILE.read_text().replace("\\\n", " ").splitlines()
    return [line.split(maxsplit=1) for line in lines if line and not line.startswith("#")]


def image_environment():
    words = (shlex.split(rest) for keyword, rest in instructions() if keyword == "ENV")
    return dict(word.split("=", 1) for line in words for word in line)


def services(variables):
    """With ${NAME:?message} and ${NAME:-default} filled in."""

    def fill(match):
        name, sign, rest = match.groups()
        return variables[name] if sign == "?" else variables.get(name, rest)

    return yaml.safe_load(re.sub(r"\$\{(\w+):([?-])(.*?)\}", fill, COMPOSE.read_text()))["services"]


def postgres_programs():
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not (found := folders[-1] if folders else shutil.which("initdb")):
        pytest.skip("PostgreSQL is not installed")
    return Path(found).parent


class Project:
    """`volumes` maps a path in the containers to the folder that stands for it."""

    def __init__(self, network, variables, volumes):
        self.network, self.services, self._volumes = network, services(variables), volumes

    def start(self, name, *arguments):
        """As `docker compose run NAME ARGUMENTS`."""
        service = self.services[name]
        words = [*service.get("entrypoint", []), *(arguments or service["command"])]
        env = image_environment() | service["environment"] | {"HOME": self.network.local}
        folder = self._volumes.get(service.get("working_dir"))
        return self.network[name].start(map(self._moved, words), env, folder)

    def start_postgres(self):
        """Does with the service's variables what its image does."""
        host, local, programs = self.network["postgres"], self.network.local, postgres_programs()
        env = self.services["postgres"]["environment"]
        (host.folder / "password").write_text(env["POSTGRES_PASSWORD"])
        shutil.chown(host.folder, "nobody")
        as_user, user = ["setpriv", "--reuid=nobody"], f"--username={env['POSTGRES_USER']}"
        access = [user, f"--pwfile={local}/password", "--auth-host=scram-sha-256"]
        host.run(*as_user, programs / "initdb", "--no-sync", *access, local / "data")
        with (host.folder / "data/pg_hba.conf").open("a") as rules:
            rules.write("host all all samenet scram-sha-256\n")
        options = ["-D", local / "data", "-k", local, "-h", "*", "-F"]
        server = host.start([*as_user, programs / "postgres", *options])
        server.until(lambda: self.healthy("postgres"))
        host.run(programs / "createdb", f"--host={local}", user, env["POSTGRES_DB"])

    def query(self, sql):
        command = [postgres_programs() / "psql", f"--host={self.network.local}", "-At"]
        return self.network["postgres"].run(*command, "-U", "mlflow", "-c", sql).stdout.split()

    def healthy(self, name):
        kind, *command = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return self.network[name].run(*command, check=False).returncode == 0

    def _moved(self, word):
        option, _, path = str(word).partition("=")
        return f"{option}={self._volumes[path]}" if path in self._volumes else word
