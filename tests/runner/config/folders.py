"""Config folders written for a test, and the runs that they give."""

import re
from pathlib import Path
from textwrap import dedent

from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.runner.config.spec import flatten

GLOBAL = "# @package _global_\n"
FINE = {"conf/method/fine.yaml": "defaults: [rlt]\ntangents: 7\n"}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text if isinstance(text, bytes) else dedent(text).encode())


def facts(text):
    """A pattern for a message with these facts in order. They are separated by " … "."""
    return ".*".join(map(re.escape, text.split(" … ")))


def points(number):
    return f"x,y\n0,0\n{number},1\n"


def plan(*arguments, name=None):
    """Uses the folder `conf` of the working directory, if there is one."""
    request = read_request(arguments, "conf" if Path("conf").is_dir() else None, name)
    return make_plan(request.experiment, request.overrides)


def ids(*arguments, **options):
    return [spec.run_id for spec in plan(*arguments, **options).specs]


def values(keys, *arguments, **options):
    configs = [flatten(spec.config) for spec in plan(*arguments, **options).specs]
    found = [tuple(config.get(key) for key in keys.split()) for config in configs]
    return [row[0] if len(row) == 1 else row for row in found]
