"""Hermitian matrices of a few rows, each entry a tensor of its own, so that the algebra fuses."""

from collections.abc import Sequence

import tensorflow as tf

from ..core.tensors import abs2, scale, stored, total

#: The upper triangle by `(row, column)`. The diagonal is real.
Matrix = dict[tuple[int, int], tf.Tensor]


def _entry(matrix: Matrix, i: int, j: int) -> tf.Tensor:
    return matrix[i, j] if i < j else tf.math.conj(matrix[j, i])


def invert_hermitian(gram: Matrix, ridges: Sequence[tf.Tensor]) -> tuple[Matrix, list[tf.Tensor]]:
    """(G + diag(ridges))⁻¹ for a positive semidefinite G, and the diagonal of that times G."""
    size = len(ridges)
    a = {(i, j): x + ridges[i] if i == j else x for (i, j), x in gram.items()}
    for k in range(size):  # Gauss-Jordan sweeps; only rounding could take a pivot under its ridge
        pivot = 1 / tf.maximum(a[k, k], ridges[k])
        column = {i: _entry(a, i, k) for i in range(size) if i != k}
        for i, j in a:
            if k in (i, j):
                a[i, j] = -pivot if i == j else scale(a[i, j], pivot)
            elif i == j:
                a[i, i] -= abs2(column[i]) * pivot
            else:
                a[i, j] -= scale(column[i] * tf.math.conj(column[j]), pivot)
        a = {key: stored(x) if size > 1 else x for key, x in a.items()}
    inverse = {(i, j): tf.abs(x) if i == j else -x for (i, j), x in a.items()}
    gains = [1 - ridges[i] * inverse[i, i] for i in range(size)]
    return inverse, [inverse[0, 0] * gram[0, 0]] if size == 1 else gains


def times(matrix: Matrix, vector: Sequence[tf.Tensor]) -> list[tf.Tensor]:
    return [
        total(
            scale(x, matrix[i, i]) if i == j else _entry(matrix, i, j) * x
            for j, x in enumerate(vector)
        )
        for i in range(len(vector))
    ]
