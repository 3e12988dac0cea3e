"""What a newcomer waits for, in fresh clones of one or more commits, side by side.

    python benchmarks/first_minutes.py [COMMIT ...]

Each clone runs `make demo` with empty caches. The short commands then take turns, since the speed
of a shared machine drifts. Last, each clone's Python runs the other benchmarks of the runner.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROUNDS = 7
COMMANDS = (
    "solve problem=line",
    "solve problem=angular",
    "solve problem=angular method=greedy",
    "solve problem=grid problem.size=3",
    "run problem=line",
)


class Clone:
    def __init__(self, commit: str, folder: Path) -> None:
        self.commit, self.folder, self.cache = commit, folder / "clone", folder / "cache"
        subprocess.run(["git", "clone", "--quiet", HERE.parent, self.folder], check=True)
        subprocess.run(["git", "-C", self.folder, "checkout", "--quiet", commit], check=True)
        self.variables = os.environ | {"XDG_CACHE_HOME": str(self.cache)}
        self.variables.pop("PYTHONDONTWRITEBYTECODE", None)

    def timed(self, command: Sequence[str | Path]) -> tuple[float, float]:
        """The command's seconds, and the longest for which it printed nothing."""
        shutil.rmtree(self.folder / "results", ignore_errors=True)
        times, output = (
            [time.perf_counter()],
            {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT},
        )
        with subprocess.Popen(command, cwd=self.folder, env=self.variables, **output) as process:
            # The lines that pip prints about its settings are no sign of progress.
            times += (time.perf_counter() for line in process.stdout if b"WARNING" not in line)
        if process.returncode:
            sys.exit(f"failed in {self.commit}: {command}")
        times.append(time.perf_counter())
        return times[-1] - times[0], max(map(float.__sub__, times[1:], times))

    def coverlab(self, words: str) -> float:
        return self.timed([self.folder / ".venv/bin/coverlab", *words.split()])[0]

    def benchmark(self, script: str, *arguments: str) -> None:
        print(f"{self.commit}, {script}:", flush=True)
        command = [self.folder / ".venv/bin/python", HERE / script, *arguments]
        subprocess.run(command, env=self.variables, check=True)


def compare(clones: Sequence[Clone], words: str, *, forget: bool = False) -> None:
    seconds: dict[str, list[float]] = {clone.commit: [] for clone in clones}
    for _ in range(1 + ROUNDS):  # the first round compiles
        for clone in clones:
            if forget:
                shutil.rmtree(clone.cache / "coverlab", ignore_errors=True)
            seconds[clone.commit].append(clone.coverlab(words))
    cells = (
        f"{commit} {statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})"
        for commit, (_, *times) in seconds.items()
    )
    print(f"{words}{', with no cached MLflow database' * forget}: {'; '.join(cells)}", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        commits = enumerate(sys.argv[1:] or ["HEAD"])
        clones = [Clone(commit, Path(scratch, str(number))) for number, commit in commits]
        for clone in clones:
            seconds, silence = clone.timed(["make", "demo"])
            size = sum(path.lstat().st_size for path in (clone.folder / ".venv").rglob("*"))
            print(
                f"make demo: {clone.commit} {seconds:.0f} s, silent for at most {silence:.1f} s, "
                f"{size / 1e9:.2f} GB installed",
                flush=True,
            )
        for words in COMMANDS:
            compare(clones, words)
        compare(clones, COMMANDS[-1], forget=True)
        for clone in clones:
            clone.benchmark("runner.py", "overhead")


if __name__ == "__main__":
    main()
