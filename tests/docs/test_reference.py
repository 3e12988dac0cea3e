from scripts.reference import FOLDER, pages


def test_the_generated_reference_is_current():
    stored = {name: (FOLDER / name).read_text(encoding="utf-8") for name in pages()}
    assert stored == pages(), "run `make reference`"
