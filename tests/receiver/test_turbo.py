from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper
from support import complex_normal, lost, unoptimized

import otfs_sionna as otfs
from otfs_sionna.core.tensors import on_demand
from otfs_sionna.receiver.iteration.decoding import DecodingLoop

CODED = otfs.Scenario(16, 8, pilot_length=3, pilot_power_db=None, coderate=0.5, ofdm=(16, 2, 4))


@pytest.mark.parametrize("needed", [[], [4], [0, 2, 3, 5, 6], list(range(7))])
def test_only_the_entries_that_need_it_are_made_anew(needed):
    calls, mask = [], np.isin(np.arange(7), needed)

    def make(is_padding, old, x):
        calls.append(x)
        return tf.where(is_padding, -1, old + x)

    found = on_demand(make, tf.constant(mask), tf.fill([7], 100), [tf.range(7)], 3)
    np.testing.assert_array_equal(found, 100 + np.arange(7) * mask)
    assert len(calls) == -(-len(needed) // 3)


@pytest.mark.parametrize("waveform", ["", "ofdm-"])
def test_the_decoders_feedback_saves_frames_and_extra_effort_saves_more(waveform):
    def turbo(**changes):
        return lost(CODED.replace(**changes).link(waveform + "turbo"), 400, 7)

    # One pass of 18 rounds is the same work as three passes of six, without the feedback.
    losses = [turbo(num_passes=1, num_rounds=18), turbo()]
    losses += [] if waveform else [turbo(extra_effort=True)]  # the waveforms share that code
    for worse, better in pairwise(losses):
        assert np.sum(worse & ~better) > 2 * np.sum(better & ~worse) + 1


@unoptimized()
def test_a_frames_bits_depend_neither_on_its_neighbours_nor_on_whose_decoder_ends():
    link = CODED.link("turbo")
    no = link.noise_variance(6.0)
    bits, y, _ = link.transmit(24, no)
    receive = tf.function(
        link.receiver, [tf.TensorSpec([None, *y.shape[1:]], y.dtype), tf.TensorSpec([])]
    )
    together = receive(y, no).numpy()
    right = np.all(together == bits, (1, 2, 3))
    assert 8 < right.sum() < 24
    alone = np.concatenate([receive(y[i : i + 1], no) for i in range(24)])
    np.testing.assert_array_equal(np.all(alone == bits, (1, 2, 3)), right)
    ended = CODED.link("turbo", decoder=LDPC5GDecoder(link.code.encoder)).receiver(y, no)
    assert np.sum(np.all(ended == bits, (1, 2, 3)) != right) <= 1


@pytest.mark.parametrize("receiver", ["turbo", "iterative", "ofdm-iterative"])
def test_no_receiver_gets_worse_as_the_noise_falls(receiver):
    clean = dict.fromkeys(("max_doppler", "max_cfo", "phase_noise", "max_timing_offset"), 0)
    clean |= {"iq_amplitude_db": 0, "iq_phase_deg": 0, "channel": "AWGN", "pilot_power_db": None}
    scenario = otfs.Scenario(
        16, 4, guard="zp", pilot="impulse", num_bits_per_symbol=10, coderate=0.75, **clean
    )
    link = scenario.replace(num_rounds=12, ofdm=(16, 0, 4)).link(receiver)
    assert not lost(link, 40, 60).any()


def test_the_decoder_and_the_demapper_hand_on_only_what_they_add():
    encoder, rng = LDPC5GEncoder(100, 200), np.random.default_rng(0)
    x_hat = complex_normal(rng, 1, 1, 1, 50).astype(np.complex64)  # no codeword, so no early stop
    no_eff, prior = tf.fill(x_hat.shape, 0.2), rng.normal(size=(1, 1, 1, 200)).astype(np.float32)
    demapper = Demapper("app", "qam", 4)
    llr = demapper(x_hat, no_eff, prior.reshape(1, 1, 1, 50, 4)) - prior
    total = LDPC5GDecoder(encoder, hard_out=False, return_infobits=False, prune_pcm=False)(llr)

    detected = SimpleNamespace(points=demapper.constellation(), result=lambda _: (x_hat, no_eff))
    attempt = DecodingLoop(encoder, None, 200, 1, 1, False, "single")._attempt(detected, (), prior)
    np.testing.assert_allclose(attempt.prior, total - llr, atol=0.02)


@pytest.mark.slow
def test_turbo_is_ahead_of_the_plain_receiver_on_the_same_frames():
    errors = {}
    for detector in ("ep", "turbo"):
        link = otfs.OTFSLink(coderate=0.5, detector=detector, num_rounds=2)
        errors[detector] = lost(link, 800, 4 + link.ebno_minus_snr_db).sum()
    assert 40 < errors["turbo"] < 0.9 * errors["ep"]
