import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.fec.conv import ConvEncoder, ViterbiDecoder
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder
from sionna.phy.mapping import Constellation, qam
from sionna.phy.nr import TBEncoder
from support import SMALL_GRID as GRID
from support import SMALL_PRIOR as PRIOR
from support import Scaling, ber, draw

import otfs_sionna as otfs

SYNC, ESTIMATOR = otfs.TimingSync(GRID, PRIOR), otfs.CEBEMEstimator(GRID, PRIOR)
MMSE = otfs.WidelyLinearMMSE(GRID)


def link(**parts):
    return otfs.OTFSLink(GRID, PRIOR, **{"method": "linear"} | parts)


def llrs(link):
    otfs.set_seed(1)
    return link.soft(8, 20.0)[1]


def hidden(layer):
    return lambda *inputs: layer(*inputs)


@pytest.mark.parametrize(
    "parts",
    [
        {"sync": hidden(SYNC)},
        {"estimator": hidden(ESTIMATOR)},
        {"detector": hidden(MMSE)},
        {"method": "iterative", "sync": SYNC, "estimator": ESTIMATOR, "detector": MMSE},
        {"receiver": hidden(otfs.OTFSReceiver(GRID, PRIOR, 2, "linear"))},
    ],
)
def test_our_parts_passed_as_a_users_give_our_result(parts):
    np.testing.assert_allclose(llrs(link(**parts)), llrs(link()), rtol=1e-3, atol=1e-3)


def test_each_given_part_is_used_by_every_method():
    class Flipped(otfs.EPDetector):
        def call(self, frame, estimate, no):
            x_hat, no_eff = super().call(frame, estimate, no)
            return -x_hat, no_eff

    def flip(frame, no):
        return otfs.ChannelEstimate(*(-x for x in ESTIMATOR(frame, no)[:3]), 0.0)

    for parts in (
        {"detector": Flipped(GRID, 2, 1)},
        {"detector": Flipped(GRID, 2, 1), "perfect_csi": True},
        {"estimator": flip},
    ):
        assert ber(*link(method="iterative", num_rounds=1, **parts)(4, 30.0)) > 0.6
    blind = link(method="iterative", num_rounds=1, sync=lambda y: (0 * SYNC(y)[0], SYNC(y)[1]))
    assert np.abs(llrs(blind)).max() < 1e-3


def test_further_impairments_act_where_they_are_put():
    def received(**layers):
        otfs.set_seed(1)
        return link(**layers).transmit(2, 0.1)[1].numpy()

    plain, silent = received(), received(transmit_impairments=[lambda x: 0 * x])
    assert np.mean(np.abs(silent) ** 2) == pytest.approx(0.1, rel=0.3)
    np.testing.assert_allclose(
        received(transmit_impairments=lambda x: 2 * x) + silent, 2 * plain, atol=1e-5
    )
    np.testing.assert_allclose(
        received(receive_impairments=[tf.math.conj, lambda y: 1j * y]), 1j * plain.conj()
    )


def polar():
    encoder = Polar5GEncoder(20, 56)
    return encoder, Polar5GDecoder(encoder), 20


def convolutional():
    encoder = ConvEncoder(rate=1 / 2, constraint_length=5, terminate=True)
    return encoder, ViterbiDecoder(encoder=encoder), 24


def repetition():
    return (lambda b: tf.tile(b, [1, 3])), (lambda llr: sum(tf.split(llr, 3, 1)) > 0), 18


@pytest.mark.parametrize("code", [polar, convolutional, repetition])
def test_any_code_fills_the_frame_and_corrects_errors(code):
    encoder, decoder, num_info_bits = code()
    coded = link(encoder=encoder, decoder=decoder, perfect_csi=True)
    assert coded.num_info_bits == num_info_bits
    level = 10 + coded.ebno_minus_snr_db
    sent, llr = coded.soft(200, level)
    b, b_hat = coded(200, level)
    assert np.any(b != b_hat, -1).mean() < 0.7 * np.any((llr > 0) != (sent > 0), -1).mean()


def test_turbo_takes_a_given_ldpc_code():
    b, b_hat = link(
        encoder=LDPC5GEncoder(20, 50),
        detector="turbo",
        method="iterative",
        perfect_csi=True,
        num_rounds=1,
    )(2, 40.0)
    np.testing.assert_array_equal(b, b_hat)


@pytest.mark.parametrize(
    "constellation",
    [
        lambda: otfs.TrainableConstellation(qam(2)),
        lambda: Constellation("custom", 2, tf.Variable(qam(2)), True),
    ],
)
def test_weights_of_parts_and_constellation_train_and_save(constellation, tmp_path):
    ours = link(detector=Scaling(GRID), constellation=constellation())
    with tf.GradientTape() as tape:
        loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(*ours.soft(8, 10.0)))
    before, points = llrs(ours), ours.constellation().numpy()
    gradients = tape.gradient(loss, ours.trainable_variables)
    assert [np.any(g != 0) for g in gradients] == [True] * 3
    keras.optimizers.SGD(0.1).apply(gradients, ours.trainable_variables)
    assert not np.allclose(ours.constellation(), points)
    assert not np.allclose(llrs(ours), before)
    ours.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras")
    assert len(loaded.trainable_variables) == 3
    np.testing.assert_allclose(llrs(loaded), llrs(ours), rtol=1e-4)


def test_a_receiver_with_weights_saves_inside_a_model(tmp_path):
    y = draw(2, 10, GRID).y
    given = keras.Input(y.shape[1:], dtype="complex64")
    model = keras.Model(
        given, otfs.OTFSReceiver(GRID, PRIOR, 2, "linear", detector=Scaling(GRID))(given, 0.1)
    )
    model.weights[0].assign([[3.0]])
    model.save(tmp_path / "model.keras")
    np.testing.assert_allclose(keras.saving.load_model(tmp_path / "model.keras")(y), model(y))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"sync": lambda y: (y, y)}, r"frame from sync=<lambda> has shape \(2, 1, 1, 58\)"),
        ({"sync": lambda y: SYNC(y)[0]}, r"sync=<lambda> returned.*\(frame, offset\)"),
        ({"estimator": lambda f, no: ESTIMATOR(f[:1], no)}, "estimator=<lambda>.*estimate.h"),
        ({"detector": lambda f, e, no: (MMSE(f, e, no)[0], no)}, "no_eff from detector"),
        (
            {"detector": lambda *x: [r[:1] for r in MMSE(*x)], "perfect_csi": True},
            "x_hat from detector",
        ),
        ({"receiver": lambda y, no: tf.zeros([2, 56])}, r"receiver=<lambda>.*\[2, 1, 1, 56\]"),
        ({"receiver": MMSE, "detector": "ep"}, "detector='ep' would go unused"),
        ({"perfect_csi": True, "sync": SYNC}, "sync=.*unused"),
        ({"detector": otfs.EPDetector}, "must be a layer or function"),
        ({"encoder": repetition()[0]}, "decoder=None"),
        ({"encoder": repetition()[0], "decoder": lambda llr: llr}, "result from decoder"),
        ({"encoder": LDPC5GEncoder(50, 100)}, "n=100.*56"),
        ({"encoder": LDPC5GEncoder(20, 50), "coderate": 0.5}, "give only one"),
        ({"receive_impairments": tf.math.real}, "lost the imaginary part"),
        ({"transmit_impairments": lambda x: x[..., 1:]}, "transmit_impairments=<lambda>"),
    ],
)
def test_a_wrong_part_is_named(parts, message):
    with pytest.raises(ValueError, match=message):
        link(**parts)(2, 10.0)


def test_sionnas_transport_blocks_serve_as_the_code():
    encoder = TBEncoder(256, 608, 0.45, 2)
    coded = otfs.OTFSLink(detector="mmse", perfect_csi=True, encoder=encoder)
    assert coded.num_info_bits == 256
    np.testing.assert_array_equal(*coded(3, 45.0))


def test_a_link_tells_the_prior_that_it_has_derived():
    for perfect_csi in (False, True):
        derived = otfs.OTFSLink(GRID, method="linear", perfect_csi=perfect_csi)
        assert derived.prior == otfs.ChannelPrior(0, 2, 2700.0, 400.0, 0.5, 11)
        assert derived.get_config()["prior"] is None
