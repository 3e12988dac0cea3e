"""The experimental set-up as prose for a paper, and doubts about comparing its runs.

It gives the values that the runs really had. Old records may not say where they were made.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from coverlab.core.record import PACKAGES, REUSED_FROM, Record
from coverlab.core.wording import count
from coverlab.runner.config.spec import is_scip_key
from coverlab.runner.report.comparison import Comparison
from coverlab.runner.report.family import Family
from coverlab.runner.report.names import joined, short_version, without_hash
from coverlab.runner.report.runs import (
    DEFAULT,
    TAG,
    Run,
    hashable,
    is_number,
    linked,
    uses_scip,
    value_text,
    varying,
)
from coverlab.runner.report.significance import TEST
from coverlab.runner.report.tables import latex_text, markdown_text
from coverlab.runner.statistics import CONFIDENCE, NODE_SHIFT, RESAMPLES, TIME_SHIFT, grouped
from coverlab.runner.store.logged_config import named_files

_MEASURES = (
    "Every objective was computed from the placement by an evaluator that shares no code with the "
    "methods. Unless a heading names another mean, times and node counts are shifted geometric "
    f"means, with shifts of {TIME_SHIFT:g} s and {NODE_SHIFT:g} nodes, and other averages are "
    "arithmetic. In the time to a proof, an unsolved run counts as at least its time limit."
)
_COMPARISONS = (
    "Variants are compared on the instances that all of them ran. A speed-up is the ratio of two "
    f"such mean times, with a {CONFIDENCE:.0%} percentile bootstrap interval from {RESAMPLES:,} "
    f"resamples of the instances. Differences from the baseline are assessed by a {TEST}. Repeats "
    "over the solver seed are averaged for each instance, and two time-outs are a tie."
)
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
_UNSET = "default"
_SHORT_HASH = 12


class Paragraph(NamedTuple):
    heading: str
    text: str


def describe_setup(records: Sequence[Record], comparisons: Sequence[Comparison]) -> list[Paragraph]:
    paragraphs = [
        Paragraph("Machine", _machine_text(records)),
        Paragraph("Software", _software_text(records)),
    ]
    for comparison in comparisons:
        family = comparison.family
        methods = [_methods_text(family), *family.warnings, *comparison.sentences()]
        methods += mixed_family([record for record in records if record.problem == family.name])
        paragraphs += [
            Paragraph(f"Instances of {family.name}", _instances_text(family)),
            Paragraph(f"Methods for {family.name}", " ".join([*methods, limits_text(family)])),
        ]
    compared = any(len(each.family.variants) > 1 for each in comparisons)
    measures = f"{_MEASURES} {_COMPARISONS}" if compared else _MEASURES
    return [*paragraphs, Paragraph("Measures", measures)]


def setup_files(paragraphs: Sequence[Paragraph]) -> dict[str, bytes]:
    latex = [rf"\paragraph{{{latex_text(p.heading)}.}} {latex_text(p.text)}" for p in paragraphs]
    markdown = [f"**{markdown_text(p.heading)}.** {markdown_text(p.text)}" for p in paragraphs]
    files = {"setup.tex": latex, "setup.md": ["## Experimental set-up", *markdown]}
    return {name: ("\n\n".join(parts) + "\n").encode() for name, parts in files.items()}


def _machine_text(records: Sequence[Record]) -> str:
    cpus, hosts = _environment_values(records, "cpu"), _environment_values(records, "host")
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
    if platforms := _environment_values(records, "platform"):
        sentences.append(f"The platform was {joined(list(platforms))}.")
    sentences.append(
        "Each run used one thread. Times are wall-clock seconds of the method, excluding the "
        "time to build the instance."
    )
    if reused := _environment_values(records, REUSED_FROM).total():
        sentences.append(
            f"{count(reused, 'run')} of the {len(records):,} {'was' if reused == 1 else 'were'} "
            "not computed again, but copied from a solved run with another time limit."
        )
    return " ".join(sentences)


def _software_text(records: Sequence[Record]) -> str:
    versions = [f"{name} {' or '.join(sorted(own))}" for name, own in _software(records).items()]
    sentences = [f"The runs used {joined(versions)}." if versions else "No version was recorded."]
    if commits := [commit[:_SHORT_HASH] for commit in _environment_values(records, "git_commit")]:
        sentences.append(f"The checkout of coverlab was at commit {joined(commits)}.")
    plugins = {pair for record in records for pair in _plugins(record).items()}
    if files := [f"{name} (SHA-256 {sha256[:_SHORT_HASH]})" for name, sha256 in sorted(plugins)]:
        sentences.append(f"The plug-in code was {joined(files)}.")
    return " ".join(sentences)


def mixed_conditions(records: Sequence[Record]) -> Iterator[str]:
    """Warnings. Runs are compared only within a family."""
    for problem, own in grouped(records, lambda record: record.problem).items():
        cpus = _environment_values(own, "cpu")
        software = _software(own).items()
        versions = [_several(f"versions of {name}", v) for name, v in software if len(v) > 1]
        causes = [_several("kinds of CPU", cpus)] if len(cpus) > 1 else []
        for cause in filter(None, [*causes, joined(versions)]):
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
    found = {
        name: own for key, name in _SOFTWARE.items() if (own := _environment_values(records, key))
    }
    for record in records:
        for name, version in (record.environment.get(PACKAGES) or {}).items():
            if not (name.lower() in _SOFTWARE and record.environment.get(name.lower())):
                found.setdefault(name, Counter())[str(version)] += 1
    return found


def _plugins(record: Record) -> dict[str, str]:
    return dict(record.environment.get("plugins") or {})


def _environment_values(records: Iterable[Record], key: str) -> Counter[str]:
    return Counter(filter(None, [record.environment.get(key) for record in records]))


def _instances_text(family: Family) -> str:
    runs = _stored(family.runs)
    instances = len(set(map(family.instance_of, runs)))
    results = {run.record.result_id for run in runs if run.record}
    sentences = [f"{count(len(results), 'run')} on {count(instances, 'instance')}."]
    distinct = {(run.values["problem"], run.case[0]): run for run in runs}.values()
    for name, own in grouped(distinct, lambda run: run.values["problem"]).items():
        settings = _settings(own, lambda key: key.startswith("problem."))
        subject = "The instances have" if name == family.name else f"{name} has"
        sentences.append(f"{subject} {settings or 'no parameters'}.")
    files = dict.fromkeys(file for run in distinct for file in _files(run))
    if files:
        hashes = [f"{name} {sha256[:_SHORT_HASH]}" for sha256, name in files]
        sentences.append(
            f"The input files, with the first digits of their SHA-256 hashes, are {joined(hashes)}."
        )
    of_instance, of_solver = (_choices(runs, [key]) for key in ("seed", "solver.seed"))
    sentences.append(f"The instance seed is {of_instance}, and the solver seed is {of_solver}.")
    return " ".join(sentences)


def _files(run: Run) -> list[tuple[str, str]]:
    """The hash and the name of each of the instance's files, those in a list included."""
    problem = run.record.config["problem"].values() if run.record else ()
    listed = named_files([value for value in problem if isinstance(value, list)])
    return [*((sha256, without_hash(run.keys[key])) for key, sha256 in run.files.items()), *listed]


def _methods_text(family: Family) -> str:
    return " ".join(
        [*_method_sentences(family), *_scip_sentences(family), *_version_sentences(family)]
    )


def limits_text(family: Family) -> str:
    methods = grouped(_stored(family.runs), lambda run: run.values["method"])
    alike = grouped(methods, lambda method: _limits(methods[method]))
    if len(alike) == 1:
        return f"The runs had {next(iter(alike))}."
    return " ".join(f"The runs of {joined(own)} had {limits}." for limits, own in alike.items())


def _method_sentences(family: Family) -> Iterator[str]:
    exact = set(family.exact)
    methods = grouped(_stored(family.runs), lambda run: (run.values["method"], run.keys["method"]))
    for (name, code), runs in methods.items():
        kind = "an exact method" if runs[0].variant in exact else "a heuristic"
        settings = _settings(runs, lambda key: key.startswith("method."))
        what = kind if name == code else f"{code}, {kind},"
        yield f"{name} is {what} with {settings}." if settings else f"{name} is {what.strip(',')}."


def _version_sentences(family: Family) -> Iterator[str]:
    tagged = (run for run in _stored(family.runs) if run.values[TAG])
    for (method, tag), own in grouped(tagged, lambda r: (r.keys["method"], r.values[TAG])).items():
        versions = list(dict.fromkeys(run.values["version"] for run in own))
        if versions != [tag]:
            yield f"The code of {method} ({tag}) has the version {_either(versions)}."


def _scip_sentences(family: Family) -> Iterator[str]:
    runs = [run for run in _stored(family.runs) if uses_scip(family.name, run.keys["method"])]
    choices = grouped(runs, lambda run: (run.values["solver"], run.values["method"]))
    changed = {
        at: _settings(own, lambda key: "." in key and is_scip_key(key))
        for at, own in choices.items()
    }
    if runs and not any(changed.values()):
        yield "The sweep changed none of SCIP's settings."
        return
    for (option, settings), own in grouped(choices, lambda at: (at[0], changed[at])).items():
        methods = joined([method for _, method in own])
        under = "" if option == DEFAULT else f" under {option}"
        yield f"For {methods}{under}, SCIP had {settings or 'no setting changed'}."


def _limits(runs: Sequence[Run]) -> str:
    kinds: dict[str, tuple[str, Callable[[Any], str]]] = {
        "time": ("time limit", lambda seconds: f"{value_text(seconds)} s"),
        "memory": ("memory limit", _size_text),
        "gap": ("relative gap limit", lambda gap: f"{100 * gap:.6g}%"),
    }
    parts = []
    for key, (name, text) in kinds.items():
        values: set[Any] = {run.keys.get(f"limits.{key}") for run in runs}
        if values == {None}:
            parts.append(f"no {name}")
            continue
        texts = list(map(text, sorted(values - {None})))
        limit = f"a {name} of {_either([*texts, 'none'] if None in values else texts)}"
        by_instance = len(values) > 1 and f"limits.{key}" not in varying(runs, lambda run: run.case)
        parts.append(f"{limit} (depending on the instance)" if by_instance else limit)
    return joined(parts)


def _size_text(size: int) -> str:
    return f"{size / 2**30:.4g} GiB" if size >= 2**30 else f"{size / 2**20:.4g} MiB"


def _settings(runs: Sequence[Run], wanted: Callable[[str], bool]) -> str:
    """The fixed keys, then the swept ones. Keys that change together are listed together."""
    keys = list(filter(wanted, dict.fromkeys(chain.from_iterable(run.keys for run in runs))))
    swept, fixed = [], []
    for key in keys:
        values = [run.keys.get(key) for run in runs]
        if values.count(values[0]) < len(values):
            swept.append(key)
        elif values[0] is not None:
            fixed.append(f"{_short_key(key)} = {value_text(values[0])}")
    axes = [
        f"{_tuple(map(_short_key, own))} swept over {_choices(runs, own, joined)}"
        for own in linked(runs, swept)
    ]
    return "; ".join(filter(None, [", ".join(fixed), *axes]))


def _either(texts: Sequence[str]) -> str:
    return " or ".join(joined(texts).rsplit(" and ", 1))


def _choices(
    runs: Sequence[Run], keys: Sequence[str], join: Callable[[Sequence[str]], str] = _either
) -> str:
    found = list(dict.fromkeys(tuple(hashable(run.keys.get(k)) for k in keys) for run in runs))
    if all(is_number(own[0]) for own in found):
        found.sort(key=lambda own: own[0])
        first = found[0][0]
        if len(found) > 3 and found == [(first + step,) for step in range(len(found))]:
            return f"{value_text(first)} to {value_text(found[-1][0])}"
    return join([_tuple(_UNSET if v is None else value_text(v) for v in own) for own in found])


def _tuple(texts: Iterable[str]) -> str:
    first, *others = texts
    return f"({', '.join([first, *others])})" if others else first


def _short_key(key: str) -> str:
    return key.partition(".")[2].removeprefix("params.")


def _stored(runs: Iterable[Run]) -> list[Run]:
    return [run for run in runs if run.record]
