"""The matrix in runs, against a dense table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab.coverage.engine.matrix import Matrix
from tests.coverage.engine.cases import seeds


@given(seeds, st.booleans())
def test_a_matrix_in_runs_behaves_as_the_table_does(seed, binary):
    random = np.random.default_rng(seed)
    ones, other = random.random((2, *random.integers(1, 30, 2))) < random.random()
    table = ones * (1.0 if binary else random.random(ones.shape))
    matrix = Matrix.of_masks(ones.T) if binary else Matrix.of(table)
    prices, amounts = random.random(len(table)), random.random(table.shape[1]).round()
    rows, columns = prices < 0.6, random.permutation(table.shape[1])[::2]
    for part, expected in (
        (matrix, table),
        (matrix.transposed(), table.T),
        (matrix.with_rows(rows), table[rows]),
        (matrix.with_columns(columns), table[:, columns]),
        (Matrix.of(ones).common(Matrix.of(other)), ones & other),
    ):
        assert np.array_equal(part.to_scipy().toarray(), expected)
    assert matrix.column_sums(prices) == pytest.approx(prices @ table)
    assert matrix.careful_column_sums(prices) == pytest.approx(prices @ table)
    assert matrix.row_sums(amounts) == pytest.approx(table @ amounts)
