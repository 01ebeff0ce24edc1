import subprocess
import sys
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Constellation
from support import SMALL_GRID, SMALL_PRIOR, draw

import otfs_sionna as otfs
from otfs_sionna.core.random import reseed

LOAD = """
import sys, keras, numpy as np, otfs_sionna
from otfs_sionna.core.random import reseed
folder = sys.argv[1]
model, links = keras.saving.load_model(folder + "/model.keras"), []
reseed(1)
outputs = model(np.load(folder + "/x.npy"))
for name in ("otfs", "ofdm"):
    link = keras.saving.load_model(f"{folder}/{name}.keras")
    reseed(1)
    outputs += link(2, 10.0)
np.savez(folder + "/outputs.npz", *outputs)
"""


@pytest.fixture(scope="module")
def every_layer():
    grid, prior, encoder = SMALL_GRID, SMALL_PRIOR, LDPC5GEncoder(28, 56)
    symbols = keras.Input((1, 1, grid.num_data_symbols), dtype="complex64")
    x = otfs.OTFSModulator(grid)(otfs.PCPInserter(grid)(symbols))
    y = otfs.TransmitIQImbalance((0, 2), 3.0)(x)
    y = otfs.InterpolatedTimeChannel(otfs.EVA(2700.0, 960e3), 960e3, grid.num_time_samples)(y, 0.01)
    y = otfs.CFOChannel(grid, (-0.2, 0.2))(otfs.TimingOffset((0, 5))(y))
    y = otfs.PhaseNoise(960e3, spectrum=otfs.PoleZeroSpectrum.tr38803())(y)
    frame, _ = otfs.TimingSync(grid, prior)(y)
    estimate = otfs.CEBEMEstimator(grid, prior)(frame, 0.01)
    x_hat, no_eff = otfs.WidelyLinearMMSE(grid)(frame, estimate, 0.01)
    tracked = otfs.PhaseTrackingEstimator(grid, prior, 1)(frame, 0.01, x_hat, no_eff)
    impairments = otfs.Impairments(cfo=0.1, phase_noise=otfs.TabulatedSpectrum([1e3], [-90]))
    impulse = otfs.DelayDopplerGrid(12, 4, 2, 960e3, otfs.ImpulsePilot(2, 1), "zp")
    custom = otfs.DelayDopplerGrid(
        12, 4, 2, 960e3, otfs.CustomPilot(grid.pilot_grid, grid.is_data), "cp"
    )
    chirps = otfs.AFDMGrid(grid.num_data_symbols, 2, c1=0.1)
    llr = otfs.OTFSReceiver(grid, prior, 2, num_rounds=1)(y, 0.01)
    outputs = [
        otfs.OTFSDemodulator(grid)(y),
        otfs.PowerAmplifier(3)(otfs.IQSkew(0.05)(x)),
        otfs.MatchedFilter(0.25, 2)(otfs.PulseShaper(0.25, 2)(x)),
        otfs.DCOffset(-20)(otfs.ReceiveIQImbalance(1, 3)(otfs.ClockOffset(50)(y))),
        otfs.FrontEndCorrection()(otfs.Quantizer(6)(y)),
        otfs.AFDMDemodulator(chirps)(otfs.AFDMModulator(chirps)(symbols)),
        otfs.FastLDPCDecoder(encoder, 2)(llr),
        otfs.ThresholdEstimator(impulse, prior)(frame, 0.01).h,
        otfs.MRCDetector(impulse, 2, 2)(frame, estimate, 0.01)[0],
        otfs.MessagePassingDetector(custom, 2, 2)(frame, estimate, 0.01)[0],
        otfs.ImpairedChannel(grid, otfs.PathChannel([1j], [0], [50]))(x),
        otfs.ImpairedChannel(grid, otfs.StandardChannel("TDL-A"), impairments)(x),
        otfs.EPDetector(grid, num_rounds=2, constellation=Constellation("pam", 1))(
            frame, tracked, 0.01
        )[0],
        otfs.LSMRDetector(grid, 2, 2, 3)(frame, estimate, 0.01)[0],
        llr,
        otfs.TurboDetector(grid, encoder, 2, 2, 1)(frame, estimate, 0.01),
        otfs.TurboReceiver(grid, prior, encoder, 2, 1, 1)(y, 0.01),
        echoes := otfs.RadarChannel(grid, [otfs.Target(300, 20)], 5.9e9)(x),
        otfs.TargetEstimator(960e3, 6e-6, 6e4, 1)(echoes, x, 0.01).gain,
        otfs.MeasuredAmplifier.from_tables([-30, 9], [-30, 6], [0, 9], 0)(x),
        otfs.TransportDecoder(transport := otfs.TransportEncoder(24, llr.shape[-1], 0.5, 2))(llr)[
            2
        ],
        transport(keras.ops.cast(llr[..., :24] > 0, "float32")),
        otfs.RangeDopplerMap(960e3, 6e-6, 6e4)(echoes, x),
        otfs.CFARDetector(960e3, 6e-6, 6e4)(echoes, x).gain,
    ]
    return keras.Model(symbols, outputs)


def test_models_load_in_a_new_process_with_equal_outputs(every_layer, tmp_path):
    model, x = every_layer, draw(2, 10, SMALL_GRID).x.numpy()
    public = {v for v in vars(otfs).values() if isinstance(v, type) and issubclass(v, keras.Layer)}
    assert public - {type(layer) for layer in model.layers} == {
        otfs.Link,
        otfs.OTFSLink,
        otfs.OFDMLink,
    }
    model.save(tmp_path / "model.keras")
    np.save(tmp_path / "x.npy", x)
    reseed(1)
    outputs = model(x)
    links = {
        "otfs": otfs.OTFSLink(
            SMALL_GRID, SMALL_PRIOR, coderate=0.5, method="linear", precision="double"
        ),
        "ofdm": otfs.OFDMLink(SMALL_GRID, spectral_efficiency=0.6),
    }
    for name, link in links.items():
        link.save(tmp_path / f"{name}.keras")
        reseed(1)
        outputs += link(2, 10.0)
    subprocess.run([sys.executable, "-c", LOAD, tmp_path], check=True)
    for ours, loaded in zip(outputs, np.load(tmp_path / "outputs.npz").values(), strict=True):
        np.testing.assert_allclose(loaded, ours, rtol=1e-4, atol=1e-5)


def test_a_model_that_cannot_be_saved_says_what_to_use():
    layer = otfs.ImpairedChannel(SMALL_GRID, TDL("A", 1e-7, 1e9))
    with pytest.raises(ValueError, match=r"channel_model is a TDL.*StandardChannel"):
        layer.get_config()


@pytest.mark.slow
def test_gradient_under_xla_equals_the_eager_one():
    receiver = otfs.OTFSReceiver(SMALL_GRID, SMALL_PRIOR, 2, "iterative", 1)
    y = draw(2, 10, SMALL_GRID, impairments=otfs.Impairments(timing_offset=5)).y

    def gradient(y):
        with tf.GradientTape() as tape:
            tape.watch(y)
            loss = tf.reduce_sum(tf.nn.softplus(receiver(y, 0.1)))
        return tape.gradient(loss, y)

    eager = gradient(y)
    assert np.linalg.norm(
        tf.function(gradient, jit_compile=True)(y) - eager
    ) < 1e-3 * np.linalg.norm(eager)


def test_a_model_saved_by_release_0_1_still_loads():
    folder = Path(__file__).parent / "release_0_1"
    model, stored = keras.saving.load_model(folder / "model.keras"), np.load(folder / "signals.npz")
    np.testing.assert_allclose(model(stored["x"]), stored["llr"], rtol=0.02)


@pytest.mark.parametrize("name", ["otfs_link", "turbo_link", "ofdm_link"])
def test_a_link_saved_by_release_0_1_still_gives_its_bits(name):
    folder = Path(__file__).parent / "release_0_1"
    link = keras.saving.load_model(folder / f"{name}.keras")
    reseed(1)
    np.testing.assert_array_equal(np.stack(link(8, 8.0)), np.load(folder / "links.npz")[name])


@pytest.mark.parametrize("precision", ["single", "double"])
def test_sequential_keeps_complex_data(precision):
    x, common = np.array([[1 + 1j, 2 - 3j]]) / 3, {"precision": precision}
    model = keras.Sequential(
        [otfs.TransmitIQImbalance(0, 0, **common), otfs.PhaseNoise(1e6, 0, **common)]
    )
    np.testing.assert_allclose(model(x), x, rtol=1e-6 if precision == "single" else 1e-14)


def test_a_real_symbolic_input_is_refused():
    with pytest.raises(ValueError, match='dtype="complex64"'):
        otfs.PhaseNoise(1e6, 0)(keras.Input((4,)))


def test_dtype_sets_the_precision():
    assert otfs.TimingOffset(dtype="float64")(np.ones(3)).dtype == tf.complex128
    assert otfs.OTFSLink(perfect_csi=True, dtype=tf.float64).precision == "double"
    with pytest.raises(ValueError, match="dtype='nonsense'"):
        otfs.TimingOffset(dtype="nonsense")
    with pytest.raises(ValueError, match="disagree"):
        otfs.TimingOffset(dtype="float64", precision="single")


def test_every_layer_tells_its_output_shape(every_layer):
    for layer in every_layer.layers[1:]:
        signal = keras.tree.flatten(layer.input)[0]
        told = layer.compute_output_shape(signal.shape)
        expected = [x.shape for x in keras.tree.flatten(layer.output)]
        assert (list(told) if len(expected) > 1 else [told]) == expected
    link = otfs.OTFSLink(SMALL_GRID, perfect_csi=True)
    assert link.compute_output_shape((), ()) == ((None, 1, 1, 56),) * 2
