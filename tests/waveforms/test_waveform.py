import numpy as np
import pytest
import sionna.phy
from sionna.phy.mapping import QAMSource
from support import GRID, complex_normal

from otfs_sionna import PCP, DelayDopplerGrid, OTFSDemodulator, OTFSModulator, PCPInserter


@pytest.mark.parametrize(("length", "root"), [(7, 1), (7, 3), (8, 1), (8, 5)])
def test_pilot_is_orthogonal_to_its_shifts_and_has_a_prefix(length, root):
    sequence = PCP(length, root=root).sequence
    shifts = np.stack([sequence[length - 1 - l : 2 * length - 1 - l] for l in range(length)])
    np.testing.assert_allclose(shifts @ shifts.conj().T, length * np.eye(length), atol=1e-12)


def test_inserter_fills_the_free_rows_in_row_major_order():
    grid = DelayDopplerGrid(8, 4, 0, 1e6, PCP(2, 20.0, doppler_bin=3, delay_bin=3))
    frame = PCPInserter(grid)(np.arange(1.0, 21)).numpy()
    np.testing.assert_array_equal(frame[[0, 1, 5, 6, 7]].ravel(), np.arange(1, 21))
    np.testing.assert_allclose(np.abs(frame[2:5]), [[0, 0, 0, 10]] * 3, rtol=1e-6)


def test_modulator_is_the_papers_transform_and_the_demodulator_undoes_it():
    symbols = complex_normal(np.random.default_rng(0), 2, 32, 16)
    x = OTFSModulator(GRID, precision="double")(symbols).numpy()
    fourier = np.fft.fft(np.eye(16), norm="ortho")
    np.testing.assert_allclose(x[0, 9:], (symbols[0] @ fourier.conj().T).ravel("F"), atol=1e-12)
    np.testing.assert_array_equal(x[:, :9], x[:, -9:])
    back = OTFSDemodulator(GRID, precision="double")(np.pad(x, [(0, 0), (0, 5)]))
    np.testing.assert_allclose(back, symbols, atol=1e-12)


@pytest.mark.parametrize("pilot", [PCP(7, 30.0), PCP(3, delay_bin=4), None])
def test_energy_is_what_is_transmitted(pilot):
    grid = DelayDopplerGrid(32, 16, 9, 960e3, pilot)
    x = OTFSModulator(grid)(PCPInserter(grid)(QAMSource(2)([2000, grid.num_data_symbols])))
    assert np.mean(np.sum(np.abs(x) ** 2, -1)) == pytest.approx(grid.energy, rel=1e-3)


def test_default_pilot_power_equals_the_datas_in_time():
    grid = DelayDopplerGrid(32, 16, 9, 960e3, PCP(7))
    assert grid.energy == pytest.approx(grid.num_time_samples)


def test_precision_follows_sionna(monkeypatch):
    monkeypatch.setattr(sionna.phy.config, "precision", "double")
    assert OTFSModulator(GRID)(np.ones((32, 16), np.float32)).dtype == "complex128"


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: PCP(6, root=3), "root=3 shares a factor with length=6"),
        (lambda: PCP(2.5), "length=2.5"),
        (lambda: DelayDopplerGrid(13, 16, 9, 1e6, PCP(7)), "num_delay_bins=13.*needs 14"),
        (lambda: DelayDopplerGrid(32, 16, 9, 1e6, PCP(7, delay_bin=26)), "delay_bin=26.*25"),
        (lambda: DelayDopplerGrid(32, 4, 9, 1e6, PCP(7, doppler_bin=4)), "doppler_bin=4.*3"),
        (lambda: DelayDopplerGrid(32, 16, 9, float("nan")), "sample_rate=nan"),
        (lambda: DelayDopplerGrid(4096, 64), "at most 65536"),
        (lambda: PCPInserter(GRID)(np.ones((2, 300))), r"\(2, 300\).*304"),
        (lambda: OTFSModulator(GRID)(np.ones((16, 32))), r"\(16, 32\).*32, 16"),
        (lambda: OTFSDemodulator(GRID)(np.ones(500)), "500 samples.*521"),
        (lambda: OTFSModulator(GRID, precision="half"), "precision='half'"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
