"""Square QAM by axis, against Sionna's demapper and the general denoiser."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.mapping import Constellation, Demapper
from support import complex_normal

import otfs_sionna as otfs
from otfs_sionna.core.demapping import demap, points_of


@pytest.mark.parametrize("has_prior", [False, True])
@pytest.mark.parametrize("bits", [2, 4, 6, 8, 10])
def test_llrs_and_their_gradients_are_sionnas(bits, has_prior):
    rng, qam = np.random.default_rng(bits), Constellation("qam", bits, precision="double")
    x, no = tf.constant(complex_normal(rng, 3, 20)), tf.constant(10 ** rng.uniform(-4, 0, (3, 20)))
    prior = tf.constant(rng.normal(0, 3, (3, 20, bits))) if has_prior else None
    theirs = Demapper("app", constellation=qam, precision="double")
    results = []
    for function in (lambda *inputs: demap(points_of(qam, x.dtype), *inputs), theirs):
        with tf.GradientTape() as tape:
            tape.watch([x, no])
            llr = function(x, no, prior)
            loss = tf.reduce_sum(tf.nn.softplus(llr))
        results.append([llr, *tape.gradient(loss, [x, no])])
    for ours, wanted in zip(*results, strict=True):
        np.testing.assert_allclose(ours, wanted, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("bits", [2, 6])
def test_ep_gives_the_same_on_qam_as_on_its_points(bits):
    link = otfs.Scenario(16, 4, pilot_length=3, num_bits_per_symbol=bits).link("perfect-mmse")
    given = link.channel.true_csi(*link.transmit(4, 0.02)[1:])
    prior = np.random.default_rng(0).normal(0, 2, (4, 1, 1, link.code.num_bits))
    custom = Constellation("custom", bits, points=link.constellation.points)
    square, general = (
        otfs.EPDetector(link.grid, constellation=c)(*given, 0.02, prior)
        for c in (link.constellation, custom)
    )
    np.testing.assert_allclose(square[0], general[0], atol=2e-3)
    np.testing.assert_allclose(square[1], general[1], rtol=2e-3)
