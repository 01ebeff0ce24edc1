import numpy as np
import pytest
from sionna.phy.mapping import Constellation, Mapper
from support import GRID, channel_matrix, complex_normal, db, draw, power, qpsk_ber, xla

import otfs_sionna as otfs
from otfs_sionna import PCP, DelayDopplerGrid


def dense_mmse(grid, frame, h, image, noise):
    """The paper's widely linear MMSE in the delay-Doppler domain, for one frame.

    Returns the estimate and each symbol's gain, both `[data rows, N]`.
    """
    rows, columns = grid.num_delay_bins, grid.num_doppler_bins
    zak = np.kron(np.fft.fft(np.eye(columns), norm="ortho"), np.eye(rows))
    mirror = np.kron(np.eye(columns)[-np.arange(columns)], np.eye(rows))
    data, pilot = grid.data_mask, grid.pilot_grid.ravel("F")
    blocks, observed = [], []
    for y, taps, image_taps, variance in zip(frame, h, image, noise, strict=True):
        whiten = zak / np.sqrt(variance)
        g1 = whiten @ channel_matrix(taps) @ zak.conj().T
        g2 = whiten @ channel_matrix(image_taps) @ zak.conj().T @ mirror
        z = whiten @ y - g1 @ pilot - g2 @ pilot.conj()
        blocks += [[g1[:, data], g2[:, data]], [g2[:, data].conj(), g1[:, data].conj()]]
        observed += [z, z.conj()]
    w = np.block(blocks)
    equalizer = np.linalg.solve(w.conj().T @ w + np.eye(w.shape[1]), w.conj().T)
    results = equalizer @ np.concatenate(observed), np.diag(equalizer @ w).real
    return (x[: data.sum()].reshape(columns, -1).T for x in results)


@pytest.mark.parametrize(
    ("grid", "num_taps", "num_ant"),
    [
        (GRID, 3, 1),
        (DelayDopplerGrid(10, 4, 5, 1e6, PCP(3)), 6, 2),
        (DelayDopplerGrid(11, 3, 4, 1e6, PCP(2, delay_bin=4)), 3, 1),
        (DelayDopplerGrid(9, 4, 6, 1e6, PCP(2, delay_bin=3)), 7, 1),
        (DelayDopplerGrid(6, 5, 3, 1e6), 4, 2),
        (DelayDopplerGrid(5, 2, 0, 1e6), 1, 1),
        (DelayDopplerGrid(2, 2, 3, 1e6), 4, 1),
        (DelayDopplerGrid(13, 7, 7, 1e6, PCP(3)), 8, 1),
        (DelayDopplerGrid(7, 5, 29, 1e6), 30, 1),
    ],
)
def test_equalizer_equals_the_dense_widely_linear_mmse(grid, num_taps, num_ant):
    rng = np.random.default_rng(0)
    h, image = (a * complex_normal(rng, 2, num_ant, grid.size, num_taps) for a in (1, 0.3))
    frame, no = complex_normal(rng, 2, num_ant, grid.size), np.array([0.1, 0.003])
    err_var = rng.uniform(0, 0.01, h.shape)
    h_, image_, err_var_ = (x[:, None, :, None, None] for x in (h, image, err_var))
    estimate = otfs.ChannelEstimate(h_, image_, np.zeros((2, 1)), err_var_)
    x_hat, no_eff = otfs.WidelyLinearMMSE(grid, precision="double")(frame[:, None], estimate, no)
    sent_power = np.abs(grid.pilot_signal) ** 2 + grid.data_mask
    for i in range(2):
        noise = [no[i] + channel_matrix(e).real @ sent_power for e in err_var[i]]
        expected, gain = dense_mmse(grid, frame[i], h[i], image[i], noise)
        variance = no_eff[i].numpy().reshape(expected.shape)
        np.testing.assert_allclose(
            x_hat[i].numpy().reshape(expected.shape) / (1 + variance), expected, atol=1e-8
        )
        np.testing.assert_allclose(1 / (1 + variance[:, 0]), gain.mean(1), atol=1e-8)


@pytest.mark.parametrize(
    ("guard", "pilot", "streams", "num_ant"),
    [
        ("rcp", PCP(2), 2, 2),
        ("rcp", PCP(2), 2, 4),
        ("cp", None, 1, 1),
        ("cp", PCP(2, delay_bin=3), 3, 3),
        ("zp", otfs.ImpulsePilot(1), 1, 2),
        ("rzp", PCP(2, delay_bin=3), 1, 1),
        ("rzp", otfs.SuperimposedPilot(), 2, 2),
    ],
)
def test_equalizer_equals_the_dense_solve_on_any_guard_and_streams(guard, pilot, streams, num_ant):
    double, no, rng = {"precision": "double"}, 0.05, np.random.default_rng(0)
    grid = DelayDopplerGrid(9, 3, 2, 1e6, pilot, guard, streams)
    model = otfs.MultipathChannel(
        [0, 1e-6, 2e-6], [0, 0, 0], 9e3, 1e6, num_ant, num_tx_ant=streams, **double
    )
    path = otfs.ImpairedChannel(
        grid, model, otfs.Impairments.paper(grid), return_params=True, **double
    )

    def received(parts):
        """From the real and imaginary parts of all symbols, through one fixed draw."""
        otfs.set_seed(1)
        x = (parts[0] + 1j * parts[1]).reshape(1, 1, streams, -1)
        y, drawn = path(otfs.OTFSModulator(grid, **double)(otfs.PCPInserter(grid, **double)(x)))
        return path.true_csi(y, drawn)

    count = streams * grid.num_data_symbols
    pilots, truth = received(np.zeros((2, count)))
    size = grid.window_size
    # The true channel must give what was simulated, so it may stand in for the simulation.
    sent = rng.normal(size=(2, count))

    def through_truth(parts):
        x = np.zeros((streams, 27), complex)
        x[:, grid.data_bins] = (parts[0] + 1j * parts[1]).reshape(streams, -1)
        x = np.fft.ifft(x.reshape(streams, 9, 3), norm="ortho").swapaxes(1, 2).reshape(streams, -1)
        x, k = np.pad(x, [(0, 0), (0, size - 27)]), np.arange(size)[:, None]
        period = 9 if guard == "cp" else size
        x = x[:, k - k % period + (k - np.arange(3)) % period]
        y = np.sum(
            truth.h[0, 0, :, 0].numpy() * x + truth.h_image[0, 0, :, 0].numpy() * x.conj(), (1, 3)
        )
        return np.r_[y.real.ravel(), y.imag.ravel()]

    matrix = np.stack([through_truth(unit.reshape(2, -1)) for unit in np.eye(2 * count)], 1)
    data = (received(sent)[0] - pilots).numpy().ravel()
    np.testing.assert_allclose(matrix @ sent.ravel(), np.r_[data.real, data.imag], atol=1e-10)
    frame = complex_normal(rng, *pilots.shape)
    z = (frame - pilots.numpy()).ravel()
    inverse = np.linalg.inv(matrix.T @ matrix + no * np.eye(2 * count))
    expected = (inverse @ matrix.T @ np.r_[z.real, z.imag]).reshape(2, -1)
    x_hat, no_eff = (
        x.numpy().ravel() for x in otfs.WidelyLinearMMSE(grid, **double)(frame, truth, no)
    )
    np.testing.assert_allclose(x_hat / (1 + no_eff), expected[0] + 1j * expected[1], atol=1e-8)
    assert np.mean(no_eff / (1 + no_eff)) == pytest.approx(no * np.diag(inverse).mean())


def test_perfect_csi_detectors_have_their_reference_error_rates_and_true_variances():
    batch = draw(300, 10)
    rates = {}
    for layer in (
        otfs.WidelyLinearMMSE(GRID),
        otfs.LSMRDetector(GRID, 2),
        otfs.EPDetector(GRID, 2),
    ):
        run = xla(layer) if isinstance(layer, otfs.LSMRDetector) else layer  # it has many steps
        x_hat, no_eff = run(batch.frame, batch.truth, batch.no)
        rates[type(layer)] = qpsk_ber(x_hat, batch.x)
        assert abs(db(np.mean(np.abs(x_hat - batch.x) ** 2 / no_eff))) < 1
    assert rates[otfs.WidelyLinearMMSE] == pytest.approx(3.0e-2, rel=0.2)
    assert rates[otfs.EPDetector] == pytest.approx(1.6e-2, rel=0.25)
    assert rates[otfs.LSMRDetector] < 0.8 * rates[otfs.WidelyLinearMMSE]


def test_lsmr_without_cancellation_converges_to_the_mmse():
    model = otfs.EVA(2700.0, 960e3, num_rx_ant=2, precision="double")
    batch = draw(3, 15, model=model, precision="double")
    inputs = batch.frame, batch.truth, batch.no
    exact = otfs.WidelyLinearMMSE(GRID, precision="double")(*inputs)[0]
    errors = [
        power(otfs.LSMRDetector(GRID, 2, 1, count, precision="double")(*inputs)[0] - exact)
        for count in (3, 80)
    ]
    assert errors[0] > 1e-4
    assert errors[1] < 1e-10


def test_ep_with_certain_priors_reaches_the_matched_filter_bound_and_stays_extrinsic():
    batch = draw(100, 5, bits=4)
    prior = np.where(batch.bits > 0, np.inf, -np.inf)
    x_hat, no_eff = otfs.EPDetector(GRID, 4, 2)(batch.frame, batch.truth, batch.no, prior=prior)
    gain = np.mean(np.sum(np.abs(batch.truth.h) ** 2, -1), -1).ravel()
    np.testing.assert_allclose(
        np.median(no_eff[:, 0, 0].numpy().mean(1) * gain / batch.no), 1, rtol=0.05
    )
    assert np.mean(np.abs(x_hat - batch.x) ** 2 / no_eff) == pytest.approx(1, rel=0.05)


def test_detectors_take_a_custom_constellation():
    points = 1 + 3 * np.exp(2j * np.pi * np.arange(8) / 8)
    constellation = Constellation("custom", 3, points=points, normalize=True)
    batch = draw(10, 40, bits=3, mapper=Mapper(constellation=constellation))
    for kind in (otfs.EPDetector, otfs.LSMRDetector):
        x_hat, _ = kind(GRID, num_rounds=3, constellation=constellation)(
            batch.frame, batch.truth, batch.no
        )
        assert power(x_hat - batch.x) < 2e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f, e, no: (f[:, 0], e, no), r"frame has shape \(2, 1, 512\)"),
        (lambda f, e, no: (f[..., :500], e, no), "500.*512"),
        (lambda f, e, no: (f, e.h, no), "must be a ChannelEstimate"),
        (lambda f, e, no: (f, e._replace(h=e.h[..., :9, :]), no), "estimate.h has shape"),
        (lambda f, e, no: (f, e._replace(err_var=np.ones(5)), no), "err_var has shape"),
        (lambda f, e, no: (f, e, -0.1), "no holds -0.1"),
        (lambda f, e, no: (f, e, [0.1] * 3), r"no has shape \(3,\)"),
    ],
)
def test_bad_input_is_named(change, message):
    batch = draw(2, 10)
    with pytest.raises(ValueError, match=message):
        otfs.WidelyLinearMMSE(GRID)(*change(batch.frame, batch.truth, batch.no))
