"""Writes a report into a folder that may hold the user's own files, and destroys none of them.

A manifest lists the files that a report wrote, with their hashes. Any other file is the user's,
and so is a listed one whose content has changed.
"""

import hashlib
import itertools
import json
import os
import re
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path

from coverlab.core.errors import InputError
from coverlab.inputs.tables.sheet import some
from coverlab.outputs.saving import replacing

PAGE, MANIFEST = "index.html", ".coverlab-report.json"
_SUBFOLDERS = ("tables", "figures")
# A manifest may come from someone else, so it can claim no path but those that a report writes.
_NAME = re.compile(r"index\.html|setup\.\w+|(?:tables|figures)/[a-z0-9-]+\.\w+")
_SIGNATURE = b'<meta name="generator" content="coverlab">'
# A copy of a folder has its files' times in any order, but close together.
_COPY_SECONDS = 1.0
_MOST_NAMED = 5
_Hashes = dict[str, list[str]]


def write_report(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Writes nothing if a file of the user's is in the way. Returns notes for the user."""
    try:
        return _write(folder, files)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Give another --out."
        ) from None


def file_name(title: str) -> str:
    """Titles are users' text, so only their letters and digits go into paths."""
    return re.sub(r"[^a-z0-9]+", "-", title.lower())[:80].strip("-") or "untitled"


def _write(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    for path in (folder / name for name in _SUBFOLDERS):
        if path.is_symlink() or (path.exists() and not path.is_dir()):
            raise InputError(f"{path} is not a plain folder. Move it, or give another --out.")
    listed = _read_manifest(folder)
    unlisted = _linked_files(folder) if listed is None else {}
    written = listed or unlisted
    new = {name: [hashlib.sha256(data).hexdigest()] for name, data in files.items()}
    present = {n: _hash(folder / n) for n in (*new, *written) if os.path.lexists(folder / n)}
    ours = {
        name: [found]
        for name, found in present.items()
        if found in (*written.get(name, ()), *new.get(name, ()))
    }
    if theirs := [str(folder / name) for name in new if name in present and name not in ours]:
        it = "it" if len(theirs) == 1 else "them"
        raise InputError(
            f"The report would overwrite {some(theirs, _MOST_NAMED)}, which no report wrote or "
            f"which changed since. Nothing was written. Move or delete {it}, or give another --out."
        )
    notes = [_back_up(folder, unlisted)] if unlisted else []
    # Both contents are listed first, so that the next report can finish a write that was cut off.
    _save_manifest(folder, {n: [*ours.get(n, ()), *new.get(n, ())] for n in (*ours, *new)})
    for name, data in files.items():
        _save(folder / name, data)
    for name in ours.keys() - new.keys():
        (folder / name).unlink()
    _save_manifest(folder, new)
    if edited := [str(folder / name) for name in present if name not in ours]:
        notes.append(f"No longer in the report, but kept as edited: {some(edited, _MOST_NAMED)}.")
    return notes


def _hash(path: Path) -> str:
    """Empty for a link or a folder, which no report writes."""
    plain = path.is_file() and not path.is_symlink()
    return hashlib.sha256(path.read_bytes()).hexdigest() if plain else ""


def _read_manifest(folder: Path) -> _Hashes | None:
    """A damaged one vouches for no file."""
    if not (folder / MANIFEST).is_file():
        return None
    try:
        listed = json.loads((folder / MANIFEST).read_bytes()).items()
        return {name: list(filter(None, own)) for name, own in listed if _NAME.fullmatch(name)}
    except (ValueError, TypeError, AttributeError):
        return {}


def _linked_files(folder: Path) -> _Hashes:
    """The files of a report without a manifest. Its page links them, and was written last."""
    page = folder / PAGE
    if not (_hash(page) and _SIGNATURE in (text := page.read_bytes())):
        return {}
    links = re.findall(r'<a href="([^"]+)">', text.decode(errors="replace"))
    latest = page.stat().st_mtime + _COPY_SECONDS
    return {
        name: [found]
        for name in filter(_NAME.fullmatch, [PAGE, *links])
        if (found := _hash(folder / name)) and (folder / name).stat().st_mtime <= latest
    }


def _back_up(folder: Path, names: Collection[str]) -> str:
    """Times do not prove that a file is unedited, since a copy or a checkout resets them."""
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (folder / f"earlier-report{ending}.zip" for ending in endings)
    path = next(path for path in paths if not os.path.lexists(path))
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        for name in names:
            archive.write(folder / name, name)
    return (
        f"An earlier release wrote the report that was there. Its files are now in {path}, "
        "which you can delete if you had edited none of them."
    )


def _save_manifest(folder: Path, hashes: _Hashes) -> None:
    _save(folder / MANIFEST, json.dumps(hashes, indent=0, sort_keys=True).encode())


def _save(path: Path, data: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)
