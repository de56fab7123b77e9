import numpy as np
import pytest

from armd.core.linalg import cholesky, gram6, solve, solve_lower, trace_of_inverse, whiten6

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("n", [1, 2, 6, 7, 16])
def test_solutions_agree_with_numpy(n):
    rng = np.random.default_rng(n)
    root, x, wide = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(6, n))
    a, factor, whitened, square = root @ root.T, np.empty((n, n)), np.empty((6, n)), np.empty((6, 6))
    assert cholesky(n, np.tril(a), 0.5, factor)
    a += 0.5 * np.eye(n)
    lower, half, whole = np.linalg.cholesky(a), x.copy(), x.copy()
    solve_lower(n, factor, half)
    solve(n, factor, whole)
    whiten6(n, factor, wide, whitened)
    gram6(n, whitened, square)
    np.testing.assert_allclose(half, np.linalg.solve(lower, x), atol=1e-12)
    np.testing.assert_allclose(whole, np.linalg.solve(a, x), atol=1e-12)
    np.testing.assert_allclose(square, wide @ np.linalg.solve(a, wide.T), atol=1e-12)
    assert trace_of_inverse(n, factor, np.empty(n)) == pytest.approx(np.trace(np.linalg.inv(a)))


@pytest.mark.parametrize("corner", [1.0, 0.5, np.nan])
def test_what_is_not_positive_definite_is_not_factored(corner):
    assert not cholesky(2, np.array([[1.0, 1.0], [1.0, corner]]), 0.0, np.empty((2, 2)))
