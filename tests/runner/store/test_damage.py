"""A damaged file is named, and no altered value is ever returned."""

import random
import shutil
from pathlib import Path

import pytest

from coverlab import InputError, load_results, merge
from coverlab.runner.store import Store, writer
from tests.runner.report.stores import command, made, store_of
from tests.runner.store.faults import all_results, contents


@pytest.fixture
def store(tmp_path, monkeypatch):
    """It has a file of each kind, and an emptied one."""
    store = store_of(tmp_path / "store", [made("a", seed, log="A log.") for seed in range(2)])
    store.add(made("a", 0, 2.0, log="Again."))
    store.tidy()
    monkeypatch.setattr(writer, "_PAUSE_SECONDS", (3600, 3600))
    monkeypatch.setattr(writer, "_PROMPT_WRITES", 0)
    store.add(made("b"))
    return store.path


def everything(path):
    return all_results(path), Store(path).listings()


@pytest.mark.parametrize(
    "folder", ["runs", "traces", "logs", "versions", "incoming", "experiments"]
)
def test_every_flipped_bit_and_every_cut_is_named(store, caplog, folder):
    before, chance = everything(store), random.Random(folder)
    path = max((store / folder).iterdir())
    good = path.read_bytes()
    damaged = [good[:length] for length in (0, 4, len(good) // 2, len(good) - 1)]
    key = max(0, good.rfind(b"coverlab.crc32"))
    for place in (0, -1, -5, key, key + 15, key + 20, *chance.sample(range(len(good)), 30)):
        damaged.append(bytearray(good))
        damaged[-1][place] ^= 1 << chance.randrange(8)
    for data in damaged:
        path.write_bytes(data)
        caplog.clear()
        try:
            everything(store)
            said = caplog.text if folder == "logs" else ""
        except InputError as error:
            said = str(error)
        assert f"{path} is damaged" in said
    path.write_bytes(good)
    assert everything(store) == before


@pytest.mark.parametrize("name", ["format1", "format2", "format3"])
def test_an_old_store_gets_checksums_when_it_is_upgraded(tmp_path, name):
    path = shutil.copytree(Path(__file__).with_name(name), tmp_path / "old")
    Store(path).create()
    file = max(path.glob("runs/*"))
    file.write_bytes(file.read_bytes().replace(b"parquet-cpp", b"parquet-cpq"))
    with pytest.raises(InputError, match=f"{file.name} is damaged"):
        load_results(path)


def test_no_command_passes_damage_on_and_its_advice_works(store, tmp_path):
    path = max(store.glob("runs/*"))
    path.write_bytes(path.read_bytes()[:100])
    before = contents(store)
    for words in (["results"], ["report"], ["remove", "trial", "--yes"], ["run", "problem=line"]):
        assert f"{path} is damaged" in command(*words, "--store", store, code=2)
    with pytest.raises(InputError, match="is damaged"):
        merge(store, store=tmp_path / "new")
    assert contents(store) == before
    for each in store.glob(f"*/{path.name}"):
        each.unlink()
    assert "optimal" in command("results", "--store", store)
