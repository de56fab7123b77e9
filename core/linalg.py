"""Small linear algebra for kernels, chiefly the solving of symmetric positive definite systems.

The arrays have a fixed size, and each function works on their leading n×n block.
"""

import math

from .jit.compile import inline, kernel
from .records import Array

Six = tuple[float, float, float, float, float, float]  # a column, which the compiler keeps in registers
_ZERO_COLUMN: Six = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def cholesky(n: int, a: Array, shift: float, factor: Array) -> bool:
    """Factor a + shift·I = L Lᵀ from a's lower triangle. Return False if it is not positive definite.

    L is stored as U √D, with ones on U's diagonal, so that no column has to wait for a square root and the
    solves need no division. `factor` holds U below its diagonal, 1/√D on it, and D Uᵀ above it.
    """
    for j in range(n):
        pivot = a[j, j] + shift
        for k in range(j):
            pivot -= factor[j, k] * factor[k, j]
        if not pivot > 0.0:
            return False
        reciprocal = 1.0 / pivot
        for i in range(j + 1, n):
            entry = a[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[k, j]
            factor[j, i], factor[i, j] = entry, entry * reciprocal
        factor[j, j] = math.sqrt(reciprocal)
    return True


@inline
def _solve_unit(n: int, factor: Array, x: Array) -> None:
    """x ← U⁻¹ x"""
    for i in range(n):
        entry = x[i]
        for k in range(i):
            entry -= factor[i, k] * x[k]
        x[i] = entry


@inline
def solve_lower(n: int, factor: Array, x: Array) -> None:
    """x ← L⁻¹ x"""
    _solve_unit(n, factor, x)
    for i in range(n):
        x[i] *= factor[i, i]


@inline
def solve(n: int, factor: Array, x: Array) -> None:
    """x ← (L Lᵀ)⁻¹ x"""
    _solve_unit(n, factor, x)
    for i in range(n - 1, -1, -1):
        entry = x[i] * (factor[i, i] * factor[i, i])
        for k in range(n - 1, i, -1):
            entry -= factor[k, i] * x[k]
        x[i] = entry


@inline
def trace_of_inverse(n: int, factor: Array, column: Array) -> float:
    """Return tr (L Lᵀ)⁻¹. `column` is scratch space.

    Its reciprocal is a lower bound on the smallest eigenvalue of L Lᵀ, and is within a factor n of it.
    """
    total = 0.0
    for j in range(n):
        part = factor[j, j] * factor[j, j]
        for i in range(j + 1, n):
            entry = -factor[i, j]
            for k in range(j + 1, i):
                entry -= factor[i, k] * column[k]
            column[i] = entry
            part += (entry * factor[i, i]) * (entry * factor[i, i])
        total += part
    return total


@inline
def row_dot(n: int, a: Array, row: int, x: Array) -> float:
    """(a x)[row]"""
    total = 0.0
    for k in range(n):
        total += a[row, k] * x[k]
    return total


@inline
def column_dot(n: int, a: Array, column: int, x: Array) -> float:
    """(aᵀ x)[column]"""
    total = 0.0
    for k in range(n):
        total += a[k, column] * x[k]
    return total


@inline
def _column(a: Array, k: int) -> Six:
    return a[0, k], a[1, k], a[2, k], a[3, k], a[4, k], a[5, k]


@inline
def _plus(a: Six, k: float, b: Six) -> Six:
    return (
        a[0] + k * b[0],
        a[1] + k * b[1],
        a[2] + k * b[2],
        a[3] + k * b[3],
        a[4] + k * b[4],
        a[5] + k * b[5],
    )


@inline
def _store_column(v: Six, out: Array, k: int) -> None:
    out[0, k], out[1, k], out[2, k], out[3, k], out[4, k], out[5, k] = v


@kernel
def gram6(n: int, a: Array, out: Array) -> None:
    """out = a aᵀ, for a of 6×n."""
    x = y = z = u = v = w = _ZERO_COLUMN
    for k in range(n):
        c = _column(a, k)
        x, y, z = _plus(x, c[0], c), _plus(y, c[1], c), _plus(z, c[2], c)
        u = _plus(u, c[3], c)
        v = _plus(v, c[4], c)
        w = _plus(w, c[5], c)
    # Using only the lower triangle lets the compiler drop the sums for the upper one.
    _store_column((x[0], y[0], z[0], u[0], v[0], w[0]), out, 0)
    _store_column((y[0], y[1], z[1], u[1], v[1], w[1]), out, 1)
    _store_column((z[0], z[1], z[2], u[2], v[2], w[2]), out, 2)
    _store_column((u[0], u[1], u[2], u[3], v[3], w[3]), out, 3)
    _store_column((v[0], v[1], v[2], v[3], v[4], w[4]), out, 4)
    _store_column(w, out, 5)


@inline
def whiten6(n: int, factor: Array, a: Array, out: Array) -> None:
    """out = a L⁻ᵀ, for a of 6×n: `solve_lower` on all six rows at once."""
    for i in range(n):
        column = _column(a, i)
        for k in range(i):
            column = _plus(column, -factor[k, i] * factor[k, k], _column(out, k))
        _store_column(_plus(_ZERO_COLUMN, factor[i, i], column), out, i)


@inline
def clamp(x: float, low: float, high: float) -> float:
    """Limit x to the range from `low` to `high`."""
    return low if x < low else high if x > high else x
