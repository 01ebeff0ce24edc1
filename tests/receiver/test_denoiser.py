"""The constellation's side of expectation propagation, against its definition."""

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import qam
from support import complex_normal

from otfs_sionna.receiver.detection.denoiser import next_belief
from otfs_sionna.receiver.model.symbols import Belief


def belief(mean, variance):
    return Belief(tf.constant(mean[:, None, None, None]), np.full((1, 1, 1, 1), variance))


def test_the_next_belief_times_the_observation_has_the_moments_of_the_posterior():
    rng, points, noise = np.random.default_rng(0), qam(4, precision="double"), 0.05
    r = rng.choice(points, 200) + np.sqrt(noise) * complex_normal(rng, 200)
    chances = np.exp(-(np.abs(r[:, None] - points) ** 2) / noise)
    chances /= chances.sum(1, keepdims=True)
    mean = chances @ points
    variance = np.mean(chances @ np.abs(points) ** 2 - np.abs(mean) ** 2)

    inputs = tf.constant(points), np.ones((200, 1), bool), belief(r, noise), belief(0 * r, 1.0)
    found, spread = map(np.squeeze, next_belief(*inputs, None, damping=1))
    product = 1 / (1 / spread + 1 / noise)
    np.testing.assert_allclose(product, variance)
    np.testing.assert_allclose(product * (found / spread + r / noise), mean, atol=1e-9)
