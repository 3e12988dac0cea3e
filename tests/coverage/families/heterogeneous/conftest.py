import pytest


@pytest.fixture
def tables(tmp_path):
    """Makes the params for cameras (x, y) and targets (x, y, requirement)."""

    def write(cameras, targets, **params):
        files = {"sites": ("x,y", cameras), "targets": ("x,y,requirement", targets)}
        for key, (header, rows) in files.items():
            lines = [header, *(",".join(map(str, row)) for row in rows)]
            (tmp_path / f"{key}.csv").write_text("\n".join(lines))
        return {key: str(tmp_path / f"{key}.csv") for key in files} | params

    return write
