"""Kernels are compiled when a run first calls them, and that time does not count."""

import subprocess
import sys
import time
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from numba import int32
from numpy.typing import NDArray

from coverlab.core.clock import CLOCK
from coverlab.core.context import Context
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.numerics.jit import compiled
from tests.commands import PATIENCE, coverlab

EVERY_KERNEL = """
import gc, importlib, pathlib, sys
import coverlab
from coverlab.numerics.jit import Kernel

root = pathlib.Path(coverlab.__file__).parent
for path in root.rglob("*.py"):
    if "@compiled" in path.read_text():
        parts = path.relative_to(root.parent).with_suffix("").parts
        importlib.import_module(".".join(parts).removesuffix(".__init__"))
kernels = [each for each in gc.get_objects() if type(each) is Kernel]
assert not any("machine_code" in vars(kernel) for kernel in kernels), "importing compiled one"
print(sum(len(kernel.machine_code.signatures) for kernel in kernels), len(kernels))
print("numba.np.linalg" in sys.modules)
"""


@compiled("float64(float64)")
def inverse(x):
    return 1 / x


@compiled("float64(float64)", error_model="numpy", fastmath=True)
def twice(x):
    return 2 * inverse(x)


def python(script):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_every_kernel_compiles_and_is_then_loaded_without_the_compiler():
    signatures, kernels, _ = python(EVERY_KERNEL)
    assert int(signatures) == int(kernels) > 50
    assert python(EVERY_KERNEL) == [signatures, kernels, "False"]


@pytest.mark.slow
def test_a_run_compiles_only_the_kernels_that_it_calls(tmp_path):
    coverlab(
        "solve", "problem=angular", "problem.n_sites=3", env={"NUMBA_CACHE_DIR": str(tmp_path)}
    )
    modules = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert "matrix" in modules
    assert not modules & {"annealing", "exchange", "tree"}  # all three are imported


def test_the_first_call_imports_nothing_while_the_clock_runs(tmp_path):
    (tmp_path / "first.py").write_text("""
import sys
import numpy as np
from coverlab.numerics.jit import compiled

first = compiled("float64(float64[::1])")(lambda values: values[0])
first.machine_code
before = set(sys.modules)
print(first(np.ones(1)), *set(sys.modules) - before)
""")
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import first"
    assert python(script) == python(script) == ["1.0"]  # compiled, and then from the cache


def test_a_kernel_keeps_its_own_options_when_another_kernel_needs_it_first():
    assert twice(4) == 0.5
    with pytest.raises(ZeroDivisionError):
        inverse(0)


class Table(NamedTuple):
    cells: Annotated[NDArray[np.int32], int32[:, ::1]]
    scale: float


@compiled(allocates=False)
def look_up(table: Table, place: NDArray[np.uint32], negate: bool) -> tuple[float, int]:
    value = table.scale * table.cells[place[0], place[1]]
    return -value if negate else value, len(place)


def test_a_kernel_without_a_signature_takes_what_its_annotations_say():
    table, place = Table(np.array([[1, 2], [3, 4]], np.int32), 0.5), np.array([1, 0], np.uint32)
    assert look_up(table, place, True) == (-1.5, 2)
    with pytest.raises(TypeError):
        look_up(table, place.astype(np.int64), True)


@pytest.mark.slow
def test_scip_gets_back_the_time_for_which_a_callback_compiled():
    context, calls = Context("max", time_limit=3), []

    def separate(values, integral):
        if not calls:
            with CLOCK.stopped():
                time.sleep(context.time_limit)
        calls.append(integral)
        return Rows([[1, 1, 1]], upper=1)

    with Mip(context, Program("max", [3, 2, 1])) as mip:
        mip.add_lazy_rows(separate)
        result = mip.solve()
    assert (result.stop, result.bound) == ("finished", 3)
    assert context.time_left() > 0


@pytest.mark.slow
def test_highs_gets_back_the_time_for_which_a_callback_compiled():
    """The instance is a market split, which no solver finishes in seconds."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    rows = Rows(np.hstack([weights, np.eye(6)]), *2 * [weights.sum(1) // 2])
    upper = np.concatenate([np.ones(50), np.full(6, 1e4)])
    context, calls = Context("min", time_limit=2), []

    def found(values):
        if not calls:
            with CLOCK.stopped():
                time.sleep(context.time_limit)
        calls.append(values)

    result = solve_with_highs(context, Program("min", upper > 1, [rows], upper=upper), found)
    assert (result.stop, bool(calls), context.time_left()) == ("time_limit", True, 0)


@pytest.mark.slow
@pytest.mark.parametrize("edit", [("x + 1", "x + 11"), ("STEP = 2", "STEP = 12")])
def test_an_edit_in_another_file_is_compiled_again(tmp_path, edit):
    parts = "from coverlab.numerics.jit import part\n@part\ndef more(x): return x + 1\n"
    sources = {"parts": parts, "numbers_": "STEP = 2\n"}
    sources["kernel"] = """
from coverlab.numerics.jit import compiled
from numbers_ import STEP
from parts import more
@compiled("int64(int64)")
def whole(x): return more(x) + STEP
"""
    script = (
        f"import sys; sys.path.append({str(tmp_path)!r}); import kernel; print(kernel.whole(0))"
    )
    for change, expected in ((("", ""), "3"), (edit, "13")):
        for name, source in sources.items():
            path = tmp_path / f"{name}.py"
            if not path.exists() or change[0] in source:
                path.write_text(source.replace(*change))
        assert python(script) == [expected]


@pytest.mark.slow
def test_a_cache_that_names_a_renamed_class_is_replaced(tmp_path):
    source = """
from typing import NamedTuple
from coverlab.numerics.jit import compiled

class Pair(NamedTuple):
    first: int
    second: int

@compiled()
def total(pair: Pair) -> int:
    return pair.first + pair.second

print(total(Pair(1, 2)))
"""
    for name in ("Pair", "Couple"):
        (tmp_path / "kernel.py").write_text(source.replace("Pair", name))
        command = [sys.executable, "-B", "-c", "import kernel"]
        assert subprocess.check_output(command, cwd=tmp_path, timeout=PATIENCE) == b"3\n"
