import pytest

from coverlab.testing import run_method


@pytest.fixture
def files(tmp_path):
    """Writes tables, given as lines joined by " | ", and returns them as config keys."""

    def write(**texts):
        for key, text in texts.items():
            (tmp_path / f"{key}.csv").write_text(text.replace(" | ", "\n") + "\n")
        return {key: str(tmp_path / f"{key}.csv") for key in texts}

    return write


@pytest.fixture
def solve():
    return lambda keys, method="tuned", **options: run_method("deployment", method, keys, **options)
