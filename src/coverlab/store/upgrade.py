"""Gives all run files of a store the present schema, before anything else is written there.

Other programs take a dataset's schema from its first file, and silently drop what only later files
have. So the files are converted aside, which may take long or fail, and then renamed into place
from first to last. Wherever that is cut short, `runs/` reads as one dataset with each run once.

The folder itself is never exchanged: only some file systems can do that in one step, and a reader
that was listing the old folder could miss runs.
"""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from coverlab.errors import InputError, StoreError
from coverlab.store.atomic import write_atomically
from coverlab.store.parquet_files import ParquetFiles, encode


def upgrade_runs(runs: ParquetFiles, aside: Path, mark: Callable[[], None]) -> None:
    """`mark` raises the store's format number. The caller holds the lock."""
    try:
        converted = list(_convert(runs, aside))
        # Before any file changes: an earlier release would drop the new fields, and miss new runs.
        mark()
        for path in converted:
            (aside / path.name).replace(path)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(
            f"Cannot upgrade the store in {aside.parent}: {error.strerror}. No run is lost: "
            "make its runs folder writable, then run the same command again."
        ) from None
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def _convert(runs: ParquetFiles, aside: Path) -> Iterator[Path]:
    """Goes by the files and not by the format number, since old ones may have been copied in."""
    for name in runs.names():
        path = runs.path(name)
        # A damaged file stays as it is, and is reported by the command that needs it.
        with contextlib.suppress(InputError):
            if _is_outdated(path):
                write_atomically(aside / path.name, encode(runs.read(name)), aside / ".writing")
                yield path


def _is_outdated(path: Path) -> bool:
    try:
        with pa.OSFile(str(path)) as file:
            return "result_id" not in pq.read_schema(file).names
    except (pa.ArrowException, OSError):
        return False
