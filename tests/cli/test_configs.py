import re

from tests.commands import coverlab


def test_the_overview_has_families_methods_experiments_and_common_keys():
    text = coverlab("list").stdout
    assert all(word in text for word in ("angular", "rlt", "angular_table1", "limits.time"))


def test_a_familys_keys_come_with_default_and_meaning():
    text = coverlab("list", "angular").stdout
    assert re.search(r"problem\.decay +0\.05 +Beyond sure_range", text)
    assert re.search(r"method\.tangents +10 ", text)


def test_a_terminal_without_greek_letters_gets_escapes():
    assert "\\u03" in coverlab("list", "heterogeneous", env={"PYTHONIOENCODING": "ascii"}).stdout
