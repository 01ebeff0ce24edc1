"""The channel matrix, data sets, `fit`, and a learned pilot."""

import dataclasses
import json

import h5py
import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.io import loadmat
from sionna.phy.mapping import Constellation, Mapper
from support import complex_normal, power

import otfs_sionna as otfs
from otfs_sionna import cli

SMALL = otfs.Scenario(16, 4, pilot_length=3, pilot_power_db=None)


def drawn_link(seed):
    rng, waveform = np.random.default_rng(seed), ("otfs", "otsm", "afdm", "ocdm", "ofdm")[seed % 5]
    streams, guards = int(rng.integers(1, 3)), ["rcp", "cp", "zp", "rzp"]
    scenario = otfs.Scenario(
        int(rng.integers(20, 30)),
        int(rng.integers(3, 6)),
        guard=guards[seed // 5] if waveform in ("otfs", "otsm") else "rcp",
        pilot="superimposed",
        num_streams=streams,
        num_rx_ant=streams + int(rng.integers(2)),
        tx_phase_noise=300 * int(rng.integers(2)),
        ofdm=(int(rng.integers(14, 20)), 4) if waveform == "ofdm" else None,
        sample_rate=rng.uniform(5e5, 1.5e6),
    )
    return scenario.link(f"{waveform}-perfect-mmse")


@pytest.mark.parametrize("seed", range(20))
def test_the_matrices_give_the_noiseless_grid(seed):
    link = drawn_link(seed)
    grid, batch = link.frame, next(iter(link.dataset(2, 200)))
    d = np.tile(grid.pilot_symbols.reshape(grid.num_streams, -1), (2, 1, 1))
    d[..., grid.data_bins] += Mapper("qam", 2)(batch["bits"])[:, 0]
    d = d.reshape(2, -1, 1)
    truth = otfs.ChannelEstimate(batch["h"], batch["h_image"], 0, 0)
    H, image = (x.numpy()[:, 0] for x in otfs.channel_matrix(grid, truth))
    y = batch["grid"].numpy()[:, 0]
    assert power((H @ d + image @ d.conj())[..., 0] - y) < 1e-8 * power(y)
    for dense, sparse in zip((H, image), otfs.channel_matrix(grid, truth, True), strict=True):
        np.testing.assert_allclose(sparse[1].toarray(), dense[1], atol=1e-6)


def test_the_mmse_in_numpy_on_those_matrices_is_ours():
    link, no = SMALL.replace(precision="double").link("perfect-mmse"), 0.05
    grid, given = link.grid, link.channel.true_csi(*link.transmit(1, no)[1:])
    H, image = (x.numpy()[0, 0] for x in otfs.channel_matrix(grid, given[1]))
    pilot, bins = grid.pilot_grid.ravel(), grid.data_bins
    y = otfs.OTFSDemodulator(grid, precision="double")(given[0]).numpy().ravel()
    y = y - H @ pilot - image @ pilot.conj()
    A = np.c_[(H + image)[:, bins], 1j * (H - image)[:, bins]]
    x = np.linalg.solve((A.conj().T @ A).real + no * np.eye(2 * len(bins)), (A.conj().T @ y).real)
    x_hat, no_eff = otfs.WidelyLinearMMSE(grid, precision="double")(*given, no)
    wanted = x[: len(bins)] + 1j * x[len(bins) :]
    np.testing.assert_allclose(x_hat[0, 0, 0] / (1 + no_eff.numpy()[0, 0, 0]), wanted, atol=1e-8)


def test_a_large_frame_has_a_sparse_matrix_and_no_dense_one():
    grid, h = otfs.DelayDopplerGrid(4096, 16, 2), np.ones((1, 1, 1, 1, 1, 65536, 3), np.complex64)
    estimate = otfs.ChannelEstimate(h, h, 0, 0)
    assert otfs.channel_matrix(grid, estimate, sparse=True)[0][0].nnz == 65536 * 3 * 16
    with pytest.raises(ValueError, match=r"68\.7 GB.*sparse=True"):
        otfs.channel_matrix(grid, estimate)


def test_a_data_set_holds_the_drawn_paths():
    model = otfs.PathChannel([1, 0.5j], [0, 2 / 960e3], [300, -2000])
    link = SMALL.replace(channel=model, coderate=0.5).link("linear")
    batch = next(iter(link.dataset(500, (5, 15))))
    np.testing.assert_allclose(batch["path_dopplers"][0, 0, 0], [300, -2000], atol=1)
    np.testing.assert_array_equal(link.code.encoder(batch["info_bits"]), batch["bits"])
    assert np.quantile(batch["snr_db"], [0, 1]) == pytest.approx([5, 15], abs=0.2)
    assert power(batch["y"][:, 0, 0, -1] / np.sqrt(batch["no"])) < 4


def test_each_file_holds_the_links_own_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("otfs_sionna.commands.dataset.BATCH_SAMPLES", 16 * 64)
    monkeypatch.setattr("otfs_sionna.commands.dataset.MAT_BYTES", 200_000)
    flags = "dataset --frames 40 --snr-db 9 --seed 5 --delay-bins 16 --doppler-bins 4 --out"
    for name in ("a.npz", "a.mat", "a.h5"):
        assert cli.main([*flags.split(), str(tmp_path / name)]) == 0
    assert cli.main([*flags.split(), str(tmp_path / name)]) == 2
    npz, hdf5 = np.load(tmp_path / "a.npz"), h5py.File(tmp_path / "a.h5")
    mats = [loadmat(tmp_path / name) for name in ("a.mat", "a-2.mat")]
    scenario = otfs.Scenario.from_record(json.loads(hdf5.attrs["scenario"]))
    batches = list(scenario.link("linear").dataset(16, 9, npz["seed"]).take(3))
    for name in batches[0]:
        wanted = np.concatenate([batch[name] for batch in batches])[:40]
        for found in (npz[name], hdf5[name], np.concatenate([mat[name] for mat in mats])):
            np.testing.assert_array_equal(np.reshape(found, wanted.shape), wanted)


def random_pilot(grid):
    """On the bins of the grid's own pilot, and with its energy."""
    symbols = complex_normal(np.random.default_rng(0), *grid.pilot_grid.shape)
    symbols *= grid.pilot_grid != 0
    symbols *= np.linalg.norm(grid.pilot_grid) / np.linalg.norm(symbols)
    return otfs.TrainablePilot(symbols, grid.is_data)


def assert_gradient(link, weight):
    def loss():
        otfs.set_seed(3)
        bits, llr = link.soft(3, 14.0)
        return tf.reduce_sum(tf.nn.softplus(llr * (1 - 2 * bits)))

    with tf.GradientTape() as tape:
        value = loss()
    start = weight.numpy()
    step = 1e-6 * np.random.default_rng(0).normal(size=start.shape)
    slope, ends = np.sum(tape.gradient(value, weight) * step), []
    for sign in (1, -1):
        weight.assign(start + sign * step)
        ends.append(float(loss()))
    assert slope == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-3)


@pytest.mark.parametrize("waveform", ["otfs", "otsm", "afdm", "ocdm", "ofdm"])
def test_gradients_are_central_differences(waveform):
    scenario = otfs.Scenario(32, 4, pilot_power_db=None, phase_noise=20, precision="double")
    points = Constellation("qam", 4, precision="double").points
    learned = otfs.TrainableConstellation(points, precision="double")
    link = scenario.replace(num_bits_per_symbol=4).link(f"{waveform}-linear", constellation=learned)
    assert_gradient(link, learned.weight)
    if waveform != "ofdm":
        grid = dataclasses.replace(link.grid, pilot=random_pilot(link.grid))
        assert_gradient(scenario.link(f"{waveform}-linear-ep", grid=grid), grid.pilot.weight)


@pytest.mark.parametrize(("waveform", "streams"), [("otfs", 1), ("afdm", 1), ("otfs", 2)])
def test_a_pilot_is_received_alike_while_it_learns_and_once_it_is_frozen(waveform, streams):
    scenario = otfs.Scenario(32, 8, pilot_power_db=None, num_streams=streams, num_rx_ant=streams)
    grid, rates = scenario.grid(waveform=waveform), []
    pilot = otfs.TrainablePilot(grid.pilot_symbols, grid.is_data)
    for each in (pilot, pilot.freeze()):
        link = scenario.link(f"{waveform}-linear", grid=dataclasses.replace(grid, pilot=each))
        otfs.set_seed(1)
        rates.append(np.mean(np.not_equal(*link(200, 14.0))))
    assert rates[0] == pytest.approx(rates[1], rel=0.25)
    with pytest.raises(ValueError, match="freeze"):
        scenario.link(f"{waveform}-iterative", grid=dataclasses.replace(grid, pilot=pilot))


@pytest.mark.slow
def test_fit_learns_a_pilot_under_a_penalty_and_the_link_saves(tmp_path):
    pilot = random_pilot(SMALL.grid())
    link = SMALL.link("linear", grid=dataclasses.replace(SMALL.grid(), pilot=pilot))

    def peak():
        return tf.reduce_max(tf.abs(tf.cast(pilot.values(), tf.complex64)))

    before = float(peak())
    link.add_loss(peak)
    link.compile(keras.optimizers.Adam(0.05), jit_compile=True)
    history = link.fit(ebno_db=(10, 20), batch_size=16, steps_per_epoch=20, epochs=2, verbose=0)
    assert history.history["loss"][1] < history.history["loss"][0]
    assert 0 < history.history["ber"][1] < 0.2
    assert float(peak()) < 0.9 * before
    assert np.linalg.norm(pilot.freeze().symbols) == pytest.approx(np.linalg.norm(pilot.symbols))
    link.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras")
    np.testing.assert_allclose(loaded.grid.pilot.values(), pilot.values())
    assert len(loaded.trainable_weights) == 1


def test_fit_takes_levels_or_a_data_set():
    learned = otfs.TrainableConstellation([1, 1j, 0.5, -1])
    link = SMALL.link("perfect-mmse", constellation=learned)
    link.compile(keras.optimizers.Adam(0.05))
    before = link.evaluate(np.full(256, 10.0), batch_size=64, verbose=0)[0]
    link.fit(link.dataset(32, 10), steps_per_epoch=30, verbose=0, shuffle=False)
    assert link.evaluate(np.full(256, 10.0), batch_size=64, verbose=0)[0] < 0.7 * before


@pytest.mark.parametrize(
    "make",
    [
        lambda v: otfs.CustomPilot(v, np.ones((2, 2))),
        lambda v: otfs.PathChannel(v, [0, 0], [0, 0]),
        lambda v: otfs.MultipathChannel([0, 0], v),
        lambda v: otfs.PowerAmplifier(v),
        lambda v: otfs.Impairments(cfo=v),
        lambda v: otfs.OTFSLink(precoder=v),
    ],
)
@pytest.mark.parametrize("kind", [tf.Variable, keras.Variable])
def test_no_variable_is_silently_copied(make, kind):
    with pytest.raises(ValueError, match="is a variable"):
        make(kind(np.ones(2)))


def test_a_soft_call_takes_the_given_draw():
    link = otfs.Scenario(16, 4, pilot_length=3).link("perfect-mmse")
    faded = link.channel.draw(4).replace(nodes=1e-4)
    assert np.mean(np.abs(link(4, 30.0, faded, soft=True)[1])) < 1
