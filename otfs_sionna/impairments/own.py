"""A user's own layers as further impairments."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

from ..core.parts import check_callable, is_ours, name_of, shaped
from ..core.tensors import TINY, abs2, linear_gain, scale, shape_of
from .stage import Drawn, Response, Stage

ROLE = "transmit_impairments"
#: While this is among what is drawn, the truth must hold any user's layers too.
FOR_REFERENCE = "for_reference"
#: A reference bears so much distortion, and so much that an echo accounts for by the third share.
MOST_DISTORTION, NEGLIGIBLE, ECHO_SHARE = 0.2, 1e-4, 0.1

OwnImpairments = Callable[..., Any] | Sequence[Callable[..., Any]] | None


def as_list(role: str, layers: Any) -> list[Callable[..., Any]]:
    listed = (
        [] if layers is None else list(layers) if isinstance(layers, list | tuple) else [layers]
    )
    for layer in listed:
        check_callable(role, layer, "(x) -> x")
    return listed


def apply_in_turn(role: str, layers: Sequence[Callable[..., Any]], x: tf.Tensor) -> tf.Tensor:
    for layer in layers:
        result = shaped(role, layer, "signal", layer(x), shape_of(x))
        if not result.dtype.is_complex:
            raise ValueError(
                f"{role}={name_of(layer)} returned {result.dtype.name}, which has lost the "
                f"imaginary "
                f'part: make the layer with dtype="{x.dtype.name}".'
            )
        x = tf.cast(result, x.dtype)
    return x


def explained(
    role: str, layers: Sequence[Callable[..., Any]], x: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The layers' output y, and the gains of each sample with which y ≈ direct·x + image·conj(x).

    The layers meet two constant signals too, with the same random numbers. That tells all about a
    layer that is widely linear and has no memory. A compression is left as one gain a frame.
    """
    state, outputs = config.tf_rng.state, []
    start, level = tf.identity(state), tf.sqrt(tf.reduce_mean(abs2(x), -1, True) + TINY)
    one = scale(tf.ones_like(x), level)
    for signal in (one, 1j * one, x):
        state.assign(start)
        outputs.append(apply_in_turn(role, layers, signal))
    real, imaginary, y = outputs
    direct, image = (scale(real + turn * imaginary, 0.5 / level) for turn in (-1j, 1j))
    gain = linear_gain(direct * x + image * tf.math.conj(x), y)[..., None]
    return y, gain * direct, gain * image


def undone(role: str, layers: Sequence[Callable[..., Any]], x: tf.Tensor) -> tf.Tensor:
    """For a reference: `x` through the layers, and back through their widely linear part."""
    if not layers:
        return x
    y, direct, image = explained(role, layers, x)
    return scale(
        tf.math.conj(direct) * y - image * tf.math.conj(y), 1 / (abs2(direct) - abs2(image))
    )


def unexplained(role: str, layers: Sequence[Callable[..., Any]], frames: tf.Tensor) -> float:
    """What a reference must count as noise, over the power of these `frames` of random data.

    It raises if that is more than a distortion, as with a filter or a delay.
    """
    y, direct, image = explained(role, layers, frames)
    is_data = np.any(frames != frames[0], (0, 1, 2))
    error = (y - direct * frames - image * tf.math.conj(frames)).numpy()[..., is_data]
    power = np.mean(np.abs(y.numpy()[..., is_data]) ** 2) + TINY
    share, x = np.mean(np.abs(error) ** 2) / power, frames.numpy()[..., is_data]
    # What a filter leaves resembles the signal's neighbouring samples. Distortion does not.
    spectra = np.fft.fft(error), np.fft.fft(x), np.fft.fft(x.conj())
    echoes = np.abs(np.fft.ifft(spectra[0] * np.conj(spectra[1:]))) ** 2
    echo = echoes.mean((1, 2, 3))[:, 1:].max(initial=0) / np.mean(np.sum(np.abs(x) ** 2, -1))
    has_memory = echo / x.shape[-1] > max(ECHO_SHARE, 8 / x.shape[-1]) * share * power
    if not share < (NEGLIGIBLE if has_memory else MOST_DISTORTION):
        raise ValueError(
            f"perfect_csi=True cannot explain {100 * share:.2g} % of what {role}="
            f"{[name_of(layer) for layer in layers]} put out. The truth takes layers without "
            "memory that draw from Sionna's config.tf_rng: put any other into the channel model, "
            "or leave out the reference."
        )
    return float(np.mean(np.abs(error) ** 2) / np.mean(abs2(y)))


class OwnStage(Stage):
    """Their widely linear part joins the truth, if they are our own layers or a reference asks."""

    @property
    def is_used(self) -> bool:
        return bool(self.own_layers)

    def apply(self, x: tf.Tensor, drawn: Drawn, start: int) -> tf.Tensor:
        if not (FOR_REFERENCE in drawn or all(map(is_ours, self.own_layers))):
            return apply_in_turn(ROLE, self.own_layers, x)
        y, *gains = explained(ROLE, self.own_layers, x)
        drawn["own_direct"], drawn["own_image"] = (
            tf.pad(gain, [[0, 0]] * 3 + [[start, 0]]) for gain in gains
        )
        return y

    def linearize(self, response: Response, drawn: Drawn) -> Response:
        is_known = "own_direct" in drawn
        return response.then(drawn["own_direct"], drawn["own_image"]) if is_known else response

    def follow(
        self, pilot: tf.Tensor, x: tf.Tensor, y: tf.Tensor, drawn: Drawn, start: int
    ) -> tf.Tensor:
        direct, image = (drawn[name][..., start:] for name in ("own_direct", "own_image"))
        return direct * pilot + image * tf.math.conj(pilot)
