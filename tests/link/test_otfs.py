import numpy as np
import pytest
import tensorflow as tf
from scipy.special import ndtr
from sionna.phy.utils import PlotBER, sim_ber
from support import GRID, SMALL_GRID, SMALL_PRIOR
from tensorflow.python.framework.kernels import get_registered_kernels_for_op

import otfs_sionna as otfs
from otfs_sionna.coding.frame_code import FrameCode
from otfs_sionna.receiver.iteration.joint import JointEstimation

AWGN = otfs.MultipathChannel([0], [0], fading=False)


@pytest.mark.parametrize(("bits", "snr_db"), [(2, 6.0), (4, 12.0)])
def test_awgn_ber_lies_on_the_closed_form_with_all_overheads(bits, snr_db):
    link = otfs.OTFSLink(GRID, None, AWGN, otfs.Impairments(), bits, method="linear")
    # 304 data symbols, 13 pilot entries of 30 dB, and 9 pilot samples again in the prefix.
    overhead_db = 10 * np.log10((304 + 13 * 1000 + 9 * 1000 / 16) / (304 * bits))
    assert link.ebno_minus_snr_db == pytest.approx(overhead_db, abs=1e-4)
    snr = 10 ** (snr_db / 10)
    d = np.sqrt(snr / 5)
    expected = (
        ndtr(-np.sqrt(snr)) if bits == 2 else (3 * ndtr(-d) + 2 * ndtr(-3 * d) - ndtr(-5 * d)) / 4
    )
    measured, _ = sim_ber(link, [snr_db + overhead_db], 250, 2, verbose=False)
    assert float(measured[0]) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(("bits", "snr_db"), [(1, 3.0), (3, 11.0)])
def test_psk_by_name_lies_on_its_closed_form(bits, snr_db):
    scenario = otfs.Scenario(
        num_bits_per_symbol=bits, channel="AWGN", iq_amplitude_db=0, iq_phase_deg=0
    )
    link = scenario.replace(constellation="qam" if bits == 1 else "psk").link("perfect-mmse")
    b, b_hat = link(300, snr_db + link.ebno_minus_snr_db)
    nearest = ndtr(-np.sqrt(2 * 10 ** (snr_db / 10)) * np.sin(np.pi / 2**bits))
    assert np.mean(b != b_hat) == pytest.approx(nearest * min(bits, 2) / bits, rel=0.06)


def test_coded_link_goes_into_plot_ber_under_xla_and_is_traced_once():
    link = tf.function(
        otfs.OTFSLink(SMALL_GRID, SMALL_PRIOR, coderate=0.5, method="linear"), jit_compile=True
    )
    _, bler = PlotBER().simulate(
        link, np.array([0.0, 16.0, 35.0]), 200, 2, graph_mode="xla", show_fig=False, verbose=False
    )
    assert bler[0] > 0.5 > bler[1] > 0.01 > bler[2]
    assert link.experimental_get_tracing_count() == 1


@pytest.mark.parametrize("detector", ["mmse", "ep", "lsmr", "turbo"])
def test_perfect_csi_takes_each_detector_and_needs_no_pilot(detector):
    grid = otfs.DelayDopplerGrid(8, 4, 2)
    link = otfs.OTFSLink(
        grid, num_bits_per_symbol=4, coderate=0.5, detector=detector, perfect_csi=True, num_rounds=1
    )
    b, b_hat = link(4, 40.0)
    assert b.shape == (4, 1, 1, 64)
    np.testing.assert_array_equal(b, b_hat)


@pytest.mark.parametrize(
    ("num_bits", "rate"), [(4800, 0.2), (600, 0.2), (4800, 0.926), (120, 0.926)]
)
def test_the_code_works_at_both_ends_of_its_rates(num_bits, rate):
    code = FrameCode(num_bits, 6, rate, "single")
    info, sent = code.encode(
        tf.cast(np.random.default_rng(0).integers(2, size=(1, num_bits)), tf.float32)
    )
    np.testing.assert_array_equal(code.decode(16 * sent - 8), info)


def test_a_large_frame_holds_several_codewords():
    code = FrameCode(20002, 2, 0.5, "single")
    info, sent = code.encode(
        tf.cast(np.random.default_rng(0).integers(2, size=(1, 1, 1, 20002)), tf.float32)
    )
    assert (code.encoder.n, info.shape[-1], sent.shape[-1]) == (10000, 10000, 20002)
    np.testing.assert_array_equal(code.decode(8 * sent - 4), info)


@pytest.mark.parametrize("graph_mode", ["graph", "xla"])
def test_replicas_under_sim_ber_draw_their_own_frames(monkeypatch, graph_mode):
    strategy = tf.distribute.MirroredStrategy(
        ["CPU:0", "CPU:1"], tf.distribute.ReductionToOneDevice()
    )
    # `sim_ber` drops the strategy unless it finds a GPU.
    listed = tf.config.list_logical_devices
    monkeypatch.setattr(tf.config, "list_logical_devices", lambda kind=None: listed("CPU"))
    link, seen = otfs.OTFSLink(SMALL_GRID, SMALL_PRIOR, detector="mmse", perfect_csi=True), []

    def count_errors(b, b_hat):
        seen.append(b.numpy())
        return tf.reduce_sum(tf.cast(b != b_hat, tf.int64))

    monkeypatch.setitem(sim_ber.__globals__, "count_errors", count_errors)
    rate, _ = sim_ber(
        link, [15.0], 20, 4, graph_mode=graph_mode, distribute=strategy, verbose=False
    )
    assert len(np.unique(np.concatenate(seen), axis=0)) == 80
    assert 0 < rate[0] < 0.1


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: otfs.OTFSLink(coderate=0.1), "coderate=0.1"),
        (lambda: otfs.OTFSLink(detector="turbo"), "needs a coderate"),
        (lambda: otfs.OTFSLink(channel_model=otfs.EVA()), "cyclic_prefix_length=9.*15"),
        (lambda: otfs.OTFSLink(perfect_csi=True)(0, 10.0), "batch_size=0"),
        (lambda: otfs.OTFSLink(perfect_csi=True)(1, float("nan")), "ebno_db holds nan"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        bad()


@pytest.mark.skipif(not tf.test.is_built_with_cuda(), reason="this build registers no GPU kernels")
def test_every_op_of_a_link_has_a_gpu_kernel():
    link = otfs.OTFSLink(SMALL_GRID, SMALL_PRIOR, num_rounds=1)
    graph = tf.function(link).get_concrete_function(2, 10.0).graph.as_graph_def()
    nodes = [*graph.node, *(node for f in graph.library.function for node in f.node_def)]

    def fits(kernel, node):
        return kernel.device_type in ("GPU", "DEFAULT") and all(
            node.attr[c.name].type in c.allowed_values.list.type for c in kernel.constraint
        )

    registered = {op: get_registered_kernels_for_op(op).kernel for op in {n.op for n in nodes}}
    missing = {
        (n.op, n.attr["T"].type) for n in nodes if not any(fits(k, n) for k in registered[n.op])
    }
    assert {op for op, _ in missing} <= {"Const"}  # the texts of assertions stay on the host


def test_a_users_tf_function_gets_no_warning_from_autograph(monkeypatch):
    monkeypatch.setenv("AUTOGRAPH_STRICT_CONVERSION", "1")  # which makes each warning an error
    link = otfs.Scenario(16, 4, pilot_length=3, max_doppler=100).link("linear")

    @tf.function
    def run(ebno_db):
        no = link.noise_variance(ebno_db)
        bits, y, drawn = link.transmit(2, no)
        truth = link.channel.true_csi(y, drawn)[1]
        parts = link.samples(bits), link.signals(2), link.receive(y, no), link.equalize(y, no)
        paths = otfs.EVA(100.0)(2, 3, 1e3), otfs.StandardChannel("TDL-A")(2, 3, 1e3)
        return parts, paths, otfs.channel_error(truth, truth), link.soft(2, ebno_db)

    assert run.get_concrete_function(tf.constant(9.0)).structured_outputs[-1][0].shape[0] == 2


def test_a_frame_that_decodes_with_ease_gets_no_rounds_and_no_other_result(monkeypatch):
    link = otfs.Scenario(32, 8, coderate=0.5, pilot_power_db=None).link("iterative")
    no = 10 ** -np.linspace(0.1, 1.6, 128, dtype=np.float32)
    bits, y, _ = link.transmit(128, no)
    wanted, fit, sizes = link.code.decode(link.receiver(y, no)), JointEstimation.fit, []

    def counted(joint, layer, frame, *arguments):
        sizes.append(len(frame))
        return fit(joint, layer, frame, *arguments)

    monkeypatch.setattr(JointEstimation, "fit", counted)
    lost = [np.any(found != bits, (1, 2, 3)) for found in (wanted, link.receive(y, no))]
    np.testing.assert_array_equal(*lost)
    assert 10 < lost[0].sum() < sum(sizes) < 128
