"""Follows a tutorial as its reader would, and compares what it shows with what is printed.

The page's fenced blocks are taken in order:

- A block after a paragraph that ends in "as `PATH`:" is saved as that file.
- A `sh` block is run by bash, and must succeed.
- A `text` block shows what the last command printed to stdout, or to stderr if it had to fail.

A comment such as `<!-- test: paragraphs 1-2; times -->` on the line before a block adds options:

    sh      exit N           the command must fail with this exit code
            background       the page carries on while the command runs
            repeat until X   the command is repeated, while that one runs, until it prints X
            server           the command prints MLflow's address, which must serve the runs
            needs PROGRAM    the command is skipped where that program is not installed
    text    background       the output is that of the background command, once it has ended
            paragraphs A-B   only these paragraphs of the output are shown, counted from 1
            times            numbers with decimals are times, and may differ
            live             all numbers may differ, and so may the runs that are listed
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.commands import PATIENCE, wait_until

BLOCK = re.compile(
    r"(?:as\s`(?P<file>[^`\s]+)`:\n\n)?(?:<!-- test: (?P<options>.*) -->\n)?"
    r"^```(?P<language>\w+)\n(?P<body>(?s:.*?))^```$",
    re.MULTILINE,
)
OPTION = re.compile(r"(exit|background|repeat until|server|needs|paragraphs|times|live) ?(.*)")
ADDRESS = re.compile(r"(http://127\.0\.0\.1:\d+)/\?token=(\w+)")


def follow(page, folder):
    """Carries out the page in the folder. Returns each `text` block with the real output."""
    outputs, printed, background = [], "", None
    with ExitStack() as commands:
        for block in BLOCK.finditer(page):
            options, body = options_of(block), block["body"]
            if block["file"]:
                (folder / block["file"]).write_text(body)  # the page must make the folders
            elif block["language"] == "text":
                if "background" in options:
                    printed = background.finish()
                outputs.append((block, _excerpt(printed, options).replace(f"{folder}/", "")))
            elif block["language"] != "sh":
                raise ValueError(f"This block is neither a file, a command nor output:\n{body}")
            elif "background" in options:
                background = commands.enter_context(_started(body, folder))
            elif "repeat until" in options:
                printed = _watch(body, folder, options["repeat until"], background)
            elif "server" in options:
                printed = _visit(body, folder)
            elif shutil.which(options.get("needs", "bash")):
                with _started(body, folder) as command:
                    printed = command.finish(int(options.get("exit", 0)))
    return outputs


def options_of(block):
    listed = block["options"].split("; ") if block["options"] else []
    return dict(OPTION.fullmatch(option).groups() for option in listed)


def steady(output, options):
    """The output's lines without what must vary from one run to the next."""
    output = re.sub(r" in [\d.,]+ s\b", " in TIME", output)
    output = ADDRESS.sub("ADDRESS", output)
    if "times" in options:
        output = re.sub(r"\d+\.\d+", "TIME", output)
    if "live" in options:
        output = re.sub(r"(?m)(^[0-9a-f]{16} .*\n)+", "RUNS\n", output)
        output = re.sub(r"\d+", "N", re.sub(r" on [^\s)]+\)", " on HOST)", output))
    return [" ".join(line.split()) for line in output.splitlines()]


def refreshed(page, outputs):
    for block, output in reversed(outputs):
        page = page[: block.start("body")] + output + page[block.end("body") :]
    return page


def _excerpt(printed, options):
    paragraphs = printed.strip("\n").split("\n\n")
    first, _, last = options.get("paragraphs", f"1-{len(paragraphs)}").partition("-")
    return "\n\n".join(paragraphs[int(first) - 1 : int(last or first)]) + "\n"


def _watch(script, folder, wanted, background):
    while background.process.poll() is None:
        with _started(script, folder) as command:
            # It fails until the other command has created the store.
            if command.process.wait(PATIENCE) == 0 and wanted in command.text("out"):
                return command.text("out")
    background.finish()
    raise AssertionError(f"{script.strip()} did not print {wanted!r} while the sweep ran.")


def _visit(script, folder):
    with _started(script, folder) as server:
        wait_until(lambda: ADDRESS.search(server.text("out")) or server.process.poll() is not None)
        assert server.process.poll() is None, server.text("err")
        address, token = ADDRESS.search(server.text("out")).groups()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.addheaders = [("Authorization", f"Bearer {token}")]
        with direct.open(f"{address}/?token={token}", timeout=PATIENCE) as answer:
            (experiment,) = re.findall(r"#/experiments/(\d+)", answer.read().decode())
        with direct.open(address, timeout=PATIENCE) as answer:
            assert b"MLflow" in answer.read()
        search = urllib.request.Request(
            f"{address}/api/2.0/mlflow/runs/search",
            json.dumps({"experiment_ids": [experiment], "filter": "metrics.nodes > 0"}).encode(),
            {"Content-Type": "application/json"},
        )
        with direct.open(search, timeout=PATIENCE) as answer:
            assert json.load(answer)["runs"]
        return server.text("out")


class _Command:
    def __init__(self, script, folder, logs):
        unset = ("MLFLOW_", "RAY_", "COVERLAB_")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(unset)}
        environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.script, self.logs = script, logs
        with (logs / "out").open("w") as out, (logs / "err").open("w") as err:
            self.process = subprocess.Popen(
                ["bash", "-e", "-c", script],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    def text(self, stream):
        return (self.logs / stream).read_text()

    def finish(self, code=0):
        assert self.process.wait(PATIENCE) == code, (
            self.script + self.text("out") + self.text("err")
        )
        assert "Traceback" not in self.text("err")
        return self.text("err" if code else "out")


@contextmanager
def _started(script, folder):
    with tempfile.TemporaryDirectory() as logs:
        command = _Command(script, folder, Path(logs))
        try:
            yield command
        finally:
            if command.process.poll() is None:
                os.killpg(command.process.pid, signal.SIGTERM)
                command.process.wait(PATIENCE)
