"""Drawing, applying and the truth, as separate steps."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.channel.tr38901 import TDL
from support import channel_matrix, complex_normal, power, xla

import otfs_sionna as otfs

RATE = 960e3
MASK = otfs.TabulatedSpectrum([1e3, 1e5], [-55, -90])


def drawn_path(seed):
    """A path with a grid, a channel and impairments that the seed chooses."""
    rng = np.random.default_rng(seed)
    streams, doppler = int(rng.integers(1, 3)), float(rng.choice([0, 300, 5000, 40e3]))
    antennas = {"num_rx_ant": 2, "num_tx_ant": streams}
    model = [
        otfs.EVA(doppler, RATE, **antennas),
        otfs.MultipathChannel([0, 25.3e-6], [0, -3], doppler, **antennas),
        TDL("A", 1e-7, 3e9, min_speed=doppler / 10, **antennas),
        RayleighBlockFading(1, 2, 1, streams),
    ][seed % 4]
    guard = str(rng.choice(["rcp", "cp", "rzp"]))
    shape = int(rng.integers(45, 70)), int(rng.integers(1, 6))
    grid = otfs.DelayDopplerGrid(*shape, 40, RATE, None, guard, streams)
    oscillators = {k: [900.0, MASK][rng.integers(2)] for k in ("phase_noise", "tx_phase_noise")}
    impairments = otfs.Impairments((0, 2), (0, 5), (0, 9), (-2, 2), **oscillators)
    return otfs.ImpairedChannel(grid, model, impairments), rng


@pytest.mark.parametrize("seed", range(12))
def test_frames_in_a_row_with_their_tails_added_are_one_long_signal(seed):
    path, rng = drawn_path(seed)
    count, length = int(rng.choice([2, 3, 11])), path.grid.num_time_samples
    x = complex_normal(rng, 2, 1, path.grid.num_streams, count * length)
    drawn = path.draw(2, count * length)
    whole = path.apply(x, drawn).numpy()
    added = np.zeros_like(whole)
    for start in range(0, count * length, length):
        y = path.apply(x[..., start : start + length], drawn, start)
        added[..., start : start + y.shape[-1]] += y.numpy()
    assert power(added - whole) < 1e-6 * power(whole)


@pytest.mark.parametrize("seed", range(12))
def test_the_truth_reproduces_a_frame_that_is_sent_at_any_time(seed):
    path, rng = drawn_path(seed)
    grid, start = path.grid, int(rng.integers(2000))
    x = otfs.OTFSModulator(grid)(complex_normal(rng, 1, 1, grid.num_streams, *grid.symbol_shape))
    drawn = path.draw(1, start + grid.num_time_samples + int(rng.integers(99)))
    frame, truth = path.true_csi(path.apply(x, drawn, start), drawn, start=start)
    periods = grid.layout.num_periods
    sent = x.numpy()[0, 0][:, grid.layout.times()].reshape(grid.num_streams, periods, -1)
    expected = np.zeros((2, *sent.shape[1:]), complex)
    for antenna, stream, period in np.ndindex(2, grid.num_streams, periods):
        for h, signal in ((truth.h, sent), (truth.h_image, sent.conj())):
            taps = np.split(h.numpy()[0, 0, antenna, 0, stream], periods)[period]
            expected[antenna, period] += channel_matrix(taps) @ signal[stream, period]
    assert power(frame[0, 0] - expected.reshape(2, -1)) < 1e-6 * power(frame)


def test_the_taps_of_a_long_draw_are_those_of_its_paths():
    model = otfs.PathChannel([0.6, 0.8j], [0, 2 / RATE], [2500, -900])
    drawn = otfs.ImpairedChannel(otfs.DelayDopplerGrid(8, 4, 2), model).draw(1, 20_000)
    turns = np.exp(2j * np.pi * np.outer(np.arange(20_002), [2500, 0, -900]) / RATE)
    np.testing.assert_allclose(drawn.h_time[0, 0, 0, 0, 0], [0.6, 0, 0.8j] * turns, atol=2e-3)


def test_a_draw_is_plain_data_that_passes_between_compiled_functions():
    grid = otfs.DelayDopplerGrid(16, 4, 2)
    radio = otfs.Impairments(1, 2, (0, 5), 0.3, 400, dc_offset_db=-20, rx_amplitude_db=(0, 1))
    path, x = otfs.ImpairedChannel(grid, otfs.EVA(2700.0, RATE), radio), tf.ones([3, 1, 1, 66])
    drawn = xla(lambda: path.draw(3, 500))()
    y = xla(lambda drawn: path.apply(x, drawn, 200))(drawn)
    np.testing.assert_allclose(y, path.apply(x, drawn, 200), atol=1e-4)
    second = tf.nest.map_structure(lambda value: value[1:2], drawn)
    np.testing.assert_allclose(y[1:2], path.apply(x[:1], second, 200), atol=1e-4)
    assert np.all(path.truth(drawn.replace(cfo=0.125)).cfo == 0.125)


def test_an_amplifiers_gain_is_in_the_truth_of_the_frame_that_it_got():
    grid = otfs.DelayDopplerGrid(16, 4)
    model = otfs.MultipathChannel([0], [0], fading=False)
    path = otfs.ImpairedChannel(grid, model, otfs.Impairments(backoff_db=0))
    x, drawn = np.ones((1, 1, 1, 64), complex), path.draw(1)
    np.testing.assert_allclose(path.truth(drawn, x).h, 2**-0.25, rtol=1e-4)
    with pytest.raises(ValueError, match="x=None"):
        path.truth(drawn)
    with pytest.raises(ValueError, match=r"start=1 .* duration=65"):
        path.apply(x, drawn, 1)


def test_a_link_takes_a_given_draw():
    link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
    drawn = link.channel.draw(20)
    np.testing.assert_array_equal(*link(20, 70.0, drawn))
    assert np.mean(np.not_equal(*link(20, 70.0, drawn.replace(nodes=0)))) > 0.4
