"""Where and with what code the runs were made. Old records may not say."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from coverlab.core.record import REUSED_FROM, Record
from coverlab.core.wording import count
from coverlab.runner.report.runs import grouped, short_version
from coverlab.runner.report.setup.wording import SHORT_HASH, joined

_SOFTWARE = {
    "coverlab": "coverlab",
    "scip": "SCIP",
    "pyscipopt": "PySCIPOpt",
    "highspy": "HiGHS",
    "python": "Python",
    "numpy": "NumPy",
    "scipy": "SciPy",
    "numba": "Numba",
}


def machine_text(records: Sequence[Record]) -> str:
    cpus, hosts = _values(records, "cpu"), _values(records, "host")
    named = [cpu if len(cpus) == 1 else f"{cpu} ({count(n, 'run')})" for cpu, n in cpus.items()]
    sentences = []
    if cpus:
        machines = f"{count(len(hosts), 'machine')} with " if hosts else ""
        kinds = "one kind" if len(cpus) == 1 else f"{len(cpus)} kinds"
        cpu = f"{kinds} of CPU: {joined(named)}"
        where = f"one machine (CPU: {named[0]})" if len(hosts) == len(cpus) == 1 else machines + cpu
        sentences.append(f"The runs were made on {where}.")
    if unknown := len(records) - cpus.total():
        sentences.append(f"The CPU of {count(unknown, 'run')} was not recorded.")
    if platforms := _values(records, "platform"):
        sentences.append(f"The platform was {joined(list(platforms))}.")
    sentences.append(
        "Each run used one thread. Times are wall-clock seconds of the method, excluding the "
        "time to build the instance."
    )
    if reused := _values(records, REUSED_FROM).total():
        sentences.append(
            f"{count(reused, 'run')} of the {len(records):,} {'was' if reused == 1 else 'were'} "
            "not computed again, but copied from a solved run with another time limit."
        )
    return " ".join(sentences)


def software_text(records: Sequence[Record]) -> str:
    versions = [f"{name} {' or '.join(sorted(own))}" for name, own in _software(records).items()]
    sentences = [f"The runs used {joined(versions)}." if versions else "No version was recorded."]
    if commits := [commit[:SHORT_HASH] for commit in _values(records, "git_commit")]:
        sentences.append(f"The checkout of coverlab was at commit {joined(commits)}.")
    plugins = {pair for record in records for pair in _plugins(record).items()}
    if files := [f"{name} (SHA-256 {sha256[:SHORT_HASH]})" for name, sha256 in sorted(plugins)]:
        sentences.append(f"The plug-in code was {joined(files)}.")
    return " ".join(sentences)


def mixed_conditions(records: Sequence[Record]) -> Iterator[str]:
    """Warnings. Runs are compared only within a family."""
    for problem, own in grouped(records, lambda record: record.problem).items():
        cpus = _values(own, "cpu")
        software = _software(own).items()
        versions = [_several(f"versions of {name}", v) for name, v in software if len(v) > 1]
        for cause in filter(
            None, [len(cpus) > 1 and _several("kinds of CPU", cpus), joined(versions)]
        ):
            yield f"The runs of {problem} come from {cause}: compare them with care."
        yield from mixed_family(own)


def mixed_family(records: Sequence[Record]) -> list[str]:
    """A warning if the runs of one family were not built and checked by the same code."""
    found = Counter(short_version(r.family_version) for r in records if r.family_version)
    if len(found) < 2:
        return []
    return [
        f"The runs of {records[0].problem} come from {_several('versions of the family', found)}, "
        "so their instances or their evaluator may differ."
    ]


def _several(kinds: str, values: Counter[str]) -> str:
    each = [f"{value}: {count(runs, 'run')}" for value, runs in values.items()]
    return f"{len(values)} {kinds} ({joined(each)})"


def _software(records: Sequence[Record]) -> dict[str, Counter[str]]:
    """The runs by version, for coverlab's libraries and for the packages that plug-ins import."""
    found = {name: own for key, name in _SOFTWARE.items() if (own := _values(records, key))}
    for record in records:
        for name, version in (record.environment.get("packages") or {}).items():
            if not (name.lower() in _SOFTWARE and record.environment.get(name.lower())):
                found.setdefault(name, Counter())[str(version)] += 1
    return found


def _plugins(record: Record) -> dict[str, str]:
    return dict(record.environment.get("plugins") or {})


def _values(records: Iterable[Record], key: str) -> Counter[str]:
    return Counter(filter(None, [record.environment.get(key) for record in records]))
