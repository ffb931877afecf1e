import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixedtests.subspaces import null_space, orth


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "rank"), [(5, 3, 3), (3, 5, 2), (4, 4, 0), (0, 3, 0), (3, 0, 0), (0, 0, 0)]
)
def test_the_bases_are_orthonormal_and_span_their_spaces(n_rows, n_columns, rank):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(n_rows, rank)) @ rng.normal(size=(rank, n_columns))
    spanned, lost = orth(matrix), null_space(matrix)
    assert_allclose(spanned.T @ spanned, np.eye(rank), atol=1e-12)
    assert_allclose(lost.T @ lost, np.eye(n_columns - rank), atol=1e-12)
    assert_allclose(spanned @ spanned.T @ matrix, matrix, atol=1e-12)
    assert_allclose(matrix @ lost, 0, atol=1e-12)


def test_the_cut_is_relative_to_the_largest_singular_value():
    matrix = np.diag([1e6, 1e-2])
    assert [orth(matrix, rcond).shape[1] for rcond in (None, 1e-6)] == [2, 1]
    assert [null_space(matrix, rcond).shape[1] for rcond in (None, 1e-6)] == [0, 1]
