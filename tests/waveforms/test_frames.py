import numpy as np
import pytest
from sionna.phy.mapping import QAMSource
from support import complex_normal

import otfs_sionna as otfs

GUARDS = ["rcp", "cp", "zp", "rzp"]
CUSTOM = (
    np.zeros((14, 4), complex),
    np.arange(56).reshape(14, 4) % 3 * (np.arange(14) < 11)[:, None] > 0,
)
CUSTOM[0][2:5, 1] = 3, 2j, -1
PILOTS = [
    otfs.PCP(3),
    otfs.ImpulsePilot(2),
    otfs.ImpulsePilot(2, 1, 9.0),
    otfs.SuperimposedPilot(),
    otfs.CustomPilot(*CUSTOM),
]


def delay_doppler_relation(guard, x, paths, length):
    """The received grid, path by path, for whole delays and Doppler bins."""
    rows, columns = x.shape
    period, prefix = rows + length * (guard == "cp"), length * (guard in ("rcp", "cp"))
    m, k = np.indices(x.shape)
    y = np.zeros_like(x)
    for gain, delay, shift in paths:
        wrapped = m < delay
        term = gain * np.exp(2j * np.pi * shift * (m + prefix) / (period * columns))
        term *= np.roll(x, (delay, shift), (0, 1))
        # A row that wraps comes from the block before, unless the block has its own prefix.
        y += term * np.where(
            wrapped & (guard != "cp"), np.exp(-2j * np.pi * (k - shift) / columns), 1
        )
    return y


@pytest.mark.parametrize("guard", GUARDS)
def test_each_guard_has_its_delay_doppler_relation(guard):
    double, paths = {"precision": "double"}, [(1, 0, 0), (0.5j, 1, 2), (-0.3, 3, -1)]
    grid = otfs.DelayDopplerGrid(8, 6, 3, 1e6, guard=guard)
    gains, delays, shifts = np.array(paths).T
    model = otfs.PathChannel(
        gains, delays.real / 1e6, shifts.real * grid.doppler_resolution, **double
    )
    x = otfs.PCPInserter(grid, **double)(
        complex_normal(np.random.default_rng(0), grid.num_data_symbols)
    )
    sent = otfs.OTFSModulator(grid, **double)(x)
    assert len(sent) == {"rcp": 51, "cp": 66, "zp": 48, "rzp": 51}[guard]
    y = otfs.OTFSDemodulator(grid, **double)(
        otfs.ImpairedChannel(grid, model, **double)(sent[None, None, None])
    )
    np.testing.assert_allclose(
        y[0, 0, 0], delay_doppler_relation(guard, x.numpy(), paths, 3), atol=1e-3
    )


@pytest.mark.parametrize("pilot", PILOTS, ids=lambda p: type(p).__name__)
@pytest.mark.parametrize("guard", GUARDS)
def test_energy_is_what_is_sent_and_the_frame_can_be_drawn(guard, pilot):
    grid = otfs.DelayDopplerGrid(14, 4, 3, 1e6, pilot, guard)
    x = otfs.OTFSModulator(grid)(
        otfs.PCPInserter(grid)(QAMSource(2)([4000, grid.num_data_symbols]))
    )
    assert np.mean(np.sum(np.abs(x) ** 2, -1)) == pytest.approx(grid.energy, rel=5e-3)
    labels = {text.get_text() for text in grid.show().get_legend().get_texts()}
    assert ("zero guard" if "z" in guard else "cyclic prefix") in labels


def test_pilots_have_their_stated_shape_and_share():
    grid = otfs.DelayDopplerGrid(16, 8, pilot=otfs.ImpulsePilot(2, 1))
    assert (grid.num_data_symbols, np.count_nonzero(grid.pilot_grid)) == (128 - 5 * 3, 1)
    assert grid.energy == pytest.approx(128)
    grid = otfs.DelayDopplerGrid(16, 8, pilot=otfs.SuperimposedPilot(0.3))
    assert (grid.num_data_symbols, grid.energy) == (128, pytest.approx(128 / 0.7))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.DelayDopplerGrid(8, 4, guard="none"), "guard='none'"),
        (lambda: otfs.DelayDopplerGrid(8, 4, 8, guard="zp"), "cyclic_prefix_length=8.*7"),
        (lambda: otfs.DelayDopplerGrid(8, 4, 9, guard="cp"), "cyclic_prefix_length=9.*8"),
        (lambda: otfs.DelayDopplerGrid(8, 4, pilot=otfs.ImpulsePilot(4)), "delay_guard=4"),
        (lambda: otfs.DelayDopplerGrid(8, 4, pilot=PILOTS[-1]), r"shape \(1, 14, 4\)"),
        (lambda: otfs.SuperimposedPilot(1), "share=1"),
        (lambda: otfs.CustomPilot(np.ones((3, 2)), np.ones((2, 3))), r"data_mask \(2, 3\)"),
        (lambda: otfs.DelayDopplerGrid(8, 4, num_streams=5), "num_streams=5"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()
