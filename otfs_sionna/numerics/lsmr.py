"""LSMR (Fong and Saunders, 2011) on a batch of real-linear operators, with the batch last."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from ..core.tensors import TINY, abs2, repeat, scale, stored

Operator = Callable[[tf.Tensor], tf.Tensor]


def _normalize(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    x = stored(x)
    norm = tf.sqrt(tf.reduce_sum(abs2(x), list(range(x.shape.rank - 1))) + TINY)
    return stored(scale(x, 1 / norm)), norm


def _rotation(a: tf.Tensor, b: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The cosine, sine and length of the Givens rotation that zeroes `b`."""
    length = tf.sqrt(a * a + b * b + TINY)
    return a / length, b / length, length


def lsmr(forward: Operator, adjoint: Operator, b: tf.Tensor, num_iterations: int) -> tf.Tensor:
    """Minimizes ‖b − A·x‖² + ‖x‖², given only products with A and with its real adjoint."""

    def iterate(_: tf.Tensor, state: Any) -> Any:
        x, u, v, h, h_bar, alpha, alpha_bar, zeta_bar, rho, rho_bar, c_bar, s_bar = state
        # The next step of the Golub-Kahan bidiagonalization.
        u, beta = _normalize(forward(v) - scale(u, alpha))
        v, alpha = _normalize(adjoint(u) - scale(v, beta))
        # Rotations that take in the damping, and then keep both QR factorizations up to date.
        c, s, new_rho = _rotation(tf.sqrt(alpha_bar**2 + 1), beta)
        theta, theta_bar = s * alpha, s_bar * new_rho
        c_bar, s_bar, new_rho_bar = _rotation(c_bar * new_rho, theta)
        h_bar = h - scale(h_bar, theta_bar * new_rho / (rho * rho_bar))
        x += scale(h_bar, c_bar * zeta_bar / (new_rho * new_rho_bar))
        h = v - scale(h, theta / new_rho)
        return (
            x,
            u,
            v,
            h,
            h_bar,
            alpha,
            c * alpha,
            -s_bar * zeta_bar,
            new_rho,
            new_rho_bar,
            c_bar,
            s_bar,
        )

    u, beta = _normalize(b)
    v, alpha = _normalize(adjoint(u))
    zeros, one = tf.zeros_like(v), tf.ones_like(alpha)
    state = (zeros, u, v, v, zeros, alpha, alpha, alpha * beta, one, one, one, 0 * one)
    return repeat(num_iterations, iterate, state)[0]
