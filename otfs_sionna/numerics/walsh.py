"""The unitary Walsh-Hadamard transform, in sequency order."""

import numpy as np
import tensorflow as tf
from scipy.linalg import hadamard

from ..core.tensors import transform


def walsh(x: tf.Tensor, inverse: bool = False) -> tf.Tensor:
    """Transforms the first axis, whose length is a power of two. It is its own inverse."""
    matrix = hadamard(x.shape[0], float)
    sign_changes = np.count_nonzero(np.diff(matrix), 1)
    return transform(matrix[np.argsort(sign_changes)] / len(matrix) ** 0.5, x)
