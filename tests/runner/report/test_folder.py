"""A report replaces and removes its own files, and no others."""

import hashlib
import json
import os
import zipfile

import pytest

from coverlab.core.errors import InputError
from coverlab.runner.report.folder import MANIFEST, write_report

FIRST = {"setup.tex": b"1", "tables/a.tex": b"1", "figures/b.pdf": b"1", "index.html": b"1"}
SECOND = {"setup.tex": b"2", "tables/c.tex": b"2", "index.html": b"2"}


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def put(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def without_manifest(folder):
    """As the first releases left it."""
    links = "".join(f'<a href="{name}">x</a>' for name in ("../paper.tex", *FIRST))
    files = FIRST | {"index.html": f'<meta name="generator" content="coverlab">{links}'.encode()}
    put(folder, files)
    return files


def test_outdated_files_go_and_the_users_stay(tmp_path):
    mine = {"main.tex": b"mine", "tables/mine.tex": b"mine"}
    put(tmp_path, mine)
    write_report(tmp_path, FIRST)
    assert write_report(tmp_path, SECOND) == []
    assert files_in(tmp_path) == SECOND | mine


@pytest.mark.parametrize("name", FIRST)
@pytest.mark.parametrize("edited", [False, True], ids=["written", "edited"])
def test_a_users_file_in_the_way_stops_it_before_anything_is_written(tmp_path, name, edited):
    if edited:
        write_report(tmp_path, FIRST)
    put(tmp_path, {name: b"mine"})
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=name):
        write_report(tmp_path, dict.fromkeys(FIRST, b"2"))
    assert files_in(tmp_path) == before


def test_an_outdated_file_that_was_edited_is_kept(tmp_path):
    write_report(tmp_path, FIRST)
    put(tmp_path, {"tables/a.tex": b"mine"})
    (note,) = write_report(tmp_path, SECOND)
    assert "a.tex" in note
    assert write_report(tmp_path, SECOND) == []
    assert files_in(tmp_path) == SECOND | {"tables/a.tex": b"mine"}


@pytest.mark.parametrize(
    ("link", "target"), [("setup.tex", "mine/a.tex"), ("setup.tex", "absent"), ("tables", "mine")]
)
def test_no_link_is_followed_or_replaced(tmp_path, link, target):
    put(tmp_path, {"mine/a.tex": b"1"})
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / link).symlink_to(tmp_path / target)
    with pytest.raises(InputError, match=link):
        write_report(tmp_path / "out", FIRST)
    assert files_in(tmp_path / "mine") == {"a.tex": b"1"}
    assert not (tmp_path / "absent").exists()


def test_a_manifest_can_claim_only_a_reports_paths(tmp_path):
    mine = {"paper.tex": b"mine", "out/main.tex": b"mine"}
    put(tmp_path, mine)
    names = ["../paper.tex", "tables/../../paper.tex", str(tmp_path / "paper.tex"), "main.tex"]
    listed = {name: [hashlib.sha256(b"mine").hexdigest()] for name in names}
    (tmp_path / "out" / MANIFEST).write_text(json.dumps(listed))
    write_report(tmp_path / "out", FIRST)
    assert files_in(tmp_path).items() >= mine.items()


@pytest.mark.parametrize("text", ["{", "[]", '{"setup.tex": 1}'])
def test_a_damaged_manifest_vouches_for_nothing(tmp_path, text):
    put(tmp_path, FIRST | {MANIFEST: text.encode()})
    with pytest.raises(InputError, match=r"setup\.tex"):
        write_report(tmp_path, SECOND)


def test_a_write_that_was_cut_off_is_no_obstacle(tmp_path):
    write_report(tmp_path, FIRST)
    with pytest.raises(InputError, match="Cannot write"):
        write_report(tmp_path, {"setup.tex": b"3", "tables/d.tex": b"3", "setup.tex/x": b"3"})
    assert files_in(tmp_path)["setup.tex"] == b"3"
    write_report(tmp_path, SECOND)
    assert files_in(tmp_path) == SECOND


def test_a_report_without_a_manifest_is_replaced_and_kept_in_an_archive(tmp_path):
    out, mine = tmp_path / "out", {"tables/mine.tex": b"mine"}
    put(tmp_path, {"paper.tex": b"mine"})
    put(out, mine)
    old = without_manifest(out)
    (note,) = write_report(out, SECOND)
    assert "earlier-report.zip" in note
    with zipfile.ZipFile(out / "earlier-report.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == old
    (out / "earlier-report.zip").unlink()
    assert files_in(out) == SECOND | mine
    assert (tmp_path / "paper.tex").exists()


@pytest.mark.parametrize(("name", "later"), [("setup.tex", 60), ("tables/c.tex", -60)])
def test_without_a_manifest_a_newer_or_unlinked_file_is_the_users(tmp_path, name, later):
    without_manifest(tmp_path)
    put(tmp_path, {name: b"mine"})
    os.utime(tmp_path / name, ((tmp_path / "index.html").stat().st_mtime + later,) * 2)
    with pytest.raises(InputError, match=name):
        write_report(tmp_path, SECOND)
