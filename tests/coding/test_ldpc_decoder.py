import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from support import xla

import otfs_sionna as otfs


def noisy(encoder, count, snr_db, dtype=np.float32):
    """Bits, and the LLRs of their codewords in BPSK, each with its own gain."""
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(count, encoder.k)).astype(dtype)
    snr = 10 ** (snr_db / 10) * rng.gamma(4, 1 / 4, (count, 1))
    llr = 4 * snr * (2 * encoder(bits).numpy() - 1) + rng.normal(
        0, np.sqrt(8 * snr), (count, encoder.n)
    )
    return bits, tf.constant(llr.astype(dtype))


def sionnas(encoder, **options):
    return LDPC5GDecoder(encoder, prune_pcm=False, precision=encoder.precision, **options)


@pytest.mark.parametrize(
    ("code", "snr_db"),
    [((12, 60), -6), ((100, 216, 6), -2), ((700, 760, 4), 4), ((400, 1200, None, "bg1"), -4)],
)
def test_soft_outputs_are_those_of_sionnas_decoder(code, snr_db):
    encoder = LDPC5GEncoder(*code, precision="double")
    llr = tf.reshape(noisy(encoder, 6, snr_db, float)[1], [3, 2, -1])
    for info in (True, False):
        options = {"num_iter": 4, "hard_out": False, "return_infobits": info}
        found = otfs.FastLDPCDecoder(encoder, precision="double", **options)(llr)
        # Sionna also clips a bit's messages at 20, which shows only in LLRs near that.
        found, expected = (np.clip(x, -15, 15) for x in (found, sionnas(encoder, **options)(llr)))
        np.testing.assert_allclose(found, expected, atol=0.02, rtol=0.01)


def test_it_fails_on_the_same_words_as_sionnas_in_any_batch():
    encoder = LDPC5GEncoder(200, 400, 4)
    (bits, llr), decoder = noisy(encoder, 301, 0), otfs.FastLDPCDecoder(encoder)
    any_batch = tf.function(decoder, [tf.TensorSpec([None, 400])], jit_compile=True)
    found = any_batch(llr).numpy()
    ours, theirs = (np.any(x != bits, 1) for x in (found, tf.function(sionnas(encoder))(llr)))
    assert 30 < theirs.sum() < 150
    assert np.sum(ours != theirs) <= 2
    np.testing.assert_array_equal(any_batch(llr[:7]), found[:7])
    np.testing.assert_array_equal(decoder(llr[:40]).numpy()[~ours[:40]], bits[:40][~ours[:40]])
    np.testing.assert_array_equal(decoder.attempt(llr)[1].numpy()[ours], False)


def test_a_word_keeps_the_llrs_of_its_own_stop_beside_a_harder_one():
    encoder = LDPC5GEncoder(100, 200)
    decoder, easy, hard = otfs.FastLDPCDecoder(encoder), *(noisy(encoder, 1, x)[1] for x in (3, -9))
    together, holds = decoder.attempt(tf.concat([easy, hard], 0))
    assert list(holds) == [True, False]
    np.testing.assert_allclose(together[:1], decoder.attempt(easy)[0], atol=1e-3)


def test_its_gradient_is_that_of_sionnas_decoder():
    encoder, options = LDPC5GEncoder(40, 80), {"num_iter": 3, "hard_out": False}
    bits, llr = noisy(encoder, 40, -3)

    def gradient(decoder, llr):
        with tf.GradientTape() as tape:
            tape.watch(llr)
            loss = tf.nn.sigmoid_cross_entropy_with_logits(bits, decoder(llr))
        return tape.gradient(loss, llr)

    ours, expected = (
        otfs.FastLDPCDecoder(encoder, **options),
        gradient(sionnas(encoder, **options), llr),
    )
    for found in (gradient(ours, llr), xla(lambda x: gradient(ours, x))(llr)):
        assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


def test_certain_and_erased_bits_stay_finite_and_a_nan_stays_in_its_word():
    encoder = LDPC5GEncoder(600, 1200, bg="bg1")
    bits, llr = noisy(encoder, 4, 30)
    llr = llr.numpy() * np.float32([[np.inf], [0], [np.nan], [1]])
    soft = otfs.FastLDPCDecoder(encoder, hard_out=False)(llr).numpy()
    np.testing.assert_allclose(
        soft[[0, 1, 3]], (40 * bits[[0, 1, 3]] - 20) * [[1], [0], [1]], atol=1e-5
    )
    assert list(otfs.FastLDPCDecoder(encoder).attempt(llr)[1]) == [True, False, False, True]


def test_it_is_saved_with_a_model_and_names_bad_input(tmp_path):
    encoder = LDPC5GEncoder(40, 80, 4)
    (bits, llr), inputs = noisy(encoder, 3, 10), keras.Input((80,))
    keras.Model(inputs, otfs.FastLDPCDecoder(encoder, 7)(inputs)).save(tmp_path / "model.keras")
    np.testing.assert_array_equal(keras.saving.load_model(tmp_path / "model.keras")(llr), bits)
    with pytest.raises(ValueError, match=r"llr has shape \(3, 79\)"):
        otfs.FastLDPCDecoder(encoder)(llr[:, 1:])
    with pytest.raises(ValueError, match="num_iter=-1"):
        otfs.FastLDPCDecoder(encoder, -1)
