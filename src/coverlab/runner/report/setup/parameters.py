"""A family's instances, methods and limits, by the values that its runs really had."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from coverlab.core.wording import count
from coverlab.runner.report.family import Family
from coverlab.runner.report.formulas import is_number
from coverlab.runner.report.input_names import without_hash
from coverlab.runner.report.logged import named_files
from coverlab.runner.report.runs import (
    DEFAULT,
    TAG,
    Run,
    grouped,
    hashable,
    is_scip_key,
    linked,
    uses_scip,
    value_text,
    varying,
)
from coverlab.runner.report.setup.wording import SHORT_HASH, joined

_UNSET = "default"


def instances_text(family: Family) -> str:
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
        hashes = [f"{name} {sha256[:SHORT_HASH]}" for sha256, name in files]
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


def methods_text(family: Family) -> str:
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
        "memory": ("memory limit", _size),
        "gap": ("relative gap limit", lambda gap: f"{100 * gap:.6g}%"),
    }
    parts = []
    for key, (name, text) in kinds.items():
        values: set[Any] = {run.keys.get(f"limits.{key}") for run in runs}
        texts = [*map(text, sorted(values - {None})), *["none"] * (None in values)]
        by_instance = len(values) > 1 and f"limits.{key}" not in varying(runs, lambda run: run.case)
        limit = f"a {name} of {_either(texts)}" + " (depending on the instance)" * by_instance
        parts.append(f"no {name}" if values == {None} else limit)
    return joined(parts)


def _size(size: int) -> str:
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
            fixed.append(f"{_short(key)} = {value_text(values[0])}")
    axes = [
        f"{_tuple(map(_short, own))} swept over {_choices(runs, own, joined)}"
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


def _short(key: str) -> str:
    return key.partition(".")[2].removeprefix("params.")


def _stored(runs: Iterable[Run]) -> list[Run]:
    return [run for run in runs if run.record]
