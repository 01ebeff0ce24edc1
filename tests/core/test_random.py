import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from support import SMALL_GRID

import otfs_sionna as otfs


def test_neighbouring_seeds_share_no_channel_and_one_seed_repeats():
    def gains(seed):
        otfs.set_seed(seed)
        return [
            *otfs.EVA()(64, 1, 1.0)[0].numpy().ravel(),
            config.np_rng.random(),
            config.py_rng.random(),
        ]

    assert gains(1) == gains(1)
    assert not set(gains(1)) & set(gains(2))


@pytest.mark.parametrize("seed", [otfs.set_seed, lambda n: setattr(config, "seed", n)])
def test_the_same_seed_repeats_on_two_devices(seed):
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    link = otfs.OTFSLink(SMALL_GRID, perfect_csi=True)
    run = tf.function(lambda: strategy.run(lambda: link.transmit(2, 0.1)[1]).values)

    def draw(n):
        seed(n)
        return np.stack(run())

    first = draw(5)
    np.testing.assert_array_equal(draw(5), first)
    assert not np.array_equal(*first)
    assert not np.array_equal(draw(6), first)
