"""A channel inside the receiver: which of its two forms it takes, and its public one."""

from typing import Any

import tensorflow as tf

from ...core import checks
from ...core.estimate import ChannelEstimate
from ...core.layer import Layer
from ...core.tensors import abs2, shape_of, transposed
from ...frame.frame import Frame
from .spectra import Spectra, fit_spectra
from .taps import Taps

Channel = Taps | Spectra

#: The exact solver costs the square of taps times streams a sample. Past this, FFTs are cheaper.
MAX_EXACT_TAPS = 16
#: In a shorter block the exact solver is a small dense one, and the ends spoil the FFT's variance.
MIN_FFT_BLOCK = 64
#: From here on the ends count for little, and FFTs are cheaper from half as many taps.
WIDE_BLOCK = 256
#: Spectra may miss this share of the noise's power, or the second of the channel's.
NOISE_SHARE, NEGLIGIBLE = 0.1, 1e-4


def is_long(frame: Frame, num_taps: int, given: bool = False) -> bool:
    """Taps that are `given` must first be turned into spectra, so they stay exact for longer."""
    wide = frame.block_length >= WIDE_BLOCK and not given
    many = num_taps * frame.num_streams > (MAX_EXACT_TAPS // 2 if wide else MAX_EXACT_TAPS)
    fits = num_taps <= frame.block_length // 2 and frame.block_length >= MIN_FFT_BLOCK
    return frame.detected_by_subcarrier or (many and fits and frame.has_blocks)


def check_estimate(
    layer: Layer, frame: Frame, estimate: Any, batch: int | None, num_ant: int
) -> ChannelEstimate:
    if not isinstance(estimate, tuple | list) or len(estimate) != len(ChannelEstimate._fields):
        raise ValueError(
            f"estimate is a {type(estimate).__name__}, but it must be a "
            "ChannelEstimate(h, h_image, cfo, err_var)."
        )
    h, image, cfo, err_var = estimate
    h, image = layer.as_complex(h), layer.as_complex(image)
    expected = [batch or "batch", 1, num_ant, 1, frame.num_streams, frame.window_size]
    checks.shape("estimate.h", h, [*expected, "L"], "Sionna's h_time, a step a sample of the frame")
    num_taps = checks.known_length("estimate.h", h)
    checks.shape("estimate.h_image", image, [*expected, num_taps], "the shape of h")
    frame.check_prefix(0, num_taps - 1)
    # A NaN here comes from a NaN frame, which must not stop the others.
    err_var = layer.as_real("estimate.err_var", err_var)
    pairs = zip(err_var.shape[::-1], h.shape[::-1], strict=False)
    if err_var.shape.rank > 7 or any(want and have not in (None, 1, want) for have, want in pairs):
        raise ValueError(
            f"estimate.err_var has shape {err_var.shape}: it must broadcast to {h.shape}."
        )
    return ChannelEstimate(h, image, cfo, err_var)


def errors_by_frame(estimate: ChannelEstimate) -> tf.Tensor:
    """`err_var` with all seven axes and a value for each frame, but no larger than need be."""
    sizes = ([1] * 7 + shape_of(estimate.err_var))[-7:]
    err_var = tf.reshape(estimate.err_var, sizes)
    return tf.broadcast_to(err_var, [shape_of(estimate.h)[0], *sizes[1:]])


def read_taps(estimate: ChannelEstimate) -> Taps:
    h, image, _, err_var = estimate
    parts = h, image, tf.broadcast_to(err_var, shape_of(h))
    return Taps(*(transposed(x[:, 0, :, 0], [3, 4, 2, 1, 0]) for x in parts))


def read_channel(frame: Frame, estimate: ChannelEstimate) -> Channel:
    """A checked estimate, in the form that costs less."""
    long = is_long(frame, estimate.h.shape[-1], given=True)
    return fit_spectra(frame, estimate) if long else read_taps(estimate)


def misses(spectra: Spectra, estimate: ChannelEstimate, no: tf.Tensor) -> tf.Tensor:
    """`[batch]`, whether what the spectra leave out of the estimate would show beside the noise."""
    stated = tf.reduce_mean(tf.broadcast_to(estimate.err_var, shape_of(estimate.h)), 5)
    stated = tf.reduce_sum(stated, (1, 2, 3, 4, 5))
    missed = tf.reduce_sum(tf.reduce_mean(spectra.err_var, 3), (1, 2, 3)) - stated
    floor = NEGLIGIBLE * tf.reduce_sum(spectra.power(), 0)
    return missed > tf.maximum(NOISE_SHARE * (tf.reduce_sum(no, 0) + stated), floor)


def write_estimate(
    taps: Taps, cfo: tf.Tensor, num_taps: int, for_detector: bool
) -> ChannelEstimate:
    """The first `num_taps`.

    A detector meets any further ones as noise, so for it their power joins the last one's error.
    """
    if not for_detector:
        taps = Taps(*(x[:, :num_taps] for x in taps))
    if taps.h.shape[1] > num_taps:
        dropped = (abs2(taps.h) + abs2(taps.h_image) + taps.err_var)[:, num_taps:]
        dropped = tf.pad(
            tf.reduce_sum(dropped, 1, True), [[0, 0], [num_taps - 1, 0]] + [[0, 0]] * 3
        )
        taps = Taps(*(x[:, :num_taps] for x in taps))
        taps = taps._replace(err_var=taps.err_var + dropped)
    h, image, err_var = (tf.transpose(x, [4, 3, 2, 0, 1])[:, None, :, None] for x in taps)
    return ChannelEstimate(h, image, cfo[:, None], err_var)
