"""OFDM receivers of the same classes as ours for OTFS, on the same prior, tracker and rounds."""

import dataclasses
from typing import Any

import numpy as np
import tensorflow as tf

from ..core.estimate import ChannelEstimate
from ..core.layer import Layer
from ..core.tensors import abs2, pad_to
from ..receiver.estimation.tracker import PhaseTracker
from ..receiver.iteration.rounds import KnownRounds, RoundState, TrackedRounds
from ..receiver.model.prior import ChannelPrior, tap_covariance
from ..receiver.model.shapes import normalize, read_noise, read_signal
from ..receiver.model.spectra import fit_spectra
from .estimator import PilotFit
from .frame import OFDMFrame, best_window
from .propagation import OFDMPropagation
from .sync import OFDMSync, cut_symbols


def with_best_window(frame: OFDMFrame, prior: ChannelPrior) -> OFDMFrame:
    powers = np.diag(tap_covariance(frame, prior))[: prior.num_taps]
    return dataclasses.replace(
        frame, late=best_window(powers, frame.cyclic_prefix_length, prior.l_min)
    )


class OFDMEstimation:
    """From samples to rounds: on the pilots' estimate, or if `tracking` on one that they refine."""

    def __init__(self, frame: OFDMFrame, prior: ChannelPrior, tracking: bool) -> None:
        self._frame, self._fit = frame, PilotFit(frame, prior)
        self._sync = OFDMSync(frame, prior, self._fit)
        self._tracker = PhaseTracker(frame, prior, 0) if tracking else None

    def synchronize(self, layer: Layer, y: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        """The FFT windows, `[batch, 1, antenna, T]`."""
        y = pad_to(y[..., : self._sync.length], self._sync.length)
        samples = read_signal(layer, "y", y)
        offset = self._sync(samples, read_noise(layer, no, samples))
        return tf.transpose(cut_symbols(self._frame, y[:, 0], offset))[:, None]

    def rounds(
        self, layer: Layer, window: tf.Tensor, no: tf.Tensor, points: tf.Tensor, track: bool
    ) -> KnownRounds | TrackedRounds:
        window = read_signal(layer, "frame", window)
        window, no, _ = normalize(window, read_noise(layer, no, window))
        propagation, first = OFDMPropagation(self._frame, window, no, points), self._fit(window, no)
        channel: Any = self._fit.expansion.channel(first)
        if self._tracker is None or not track:
            return KnownRounds(propagation, channel)
        # In time the data covers the pilots, so the tracker needs a first detection to start from.
        beliefs = propagation.step(channel, propagation.start(), None)
        start = RoundState(beliefs, self._tracker.start(first, self._fit.expansion))
        return TrackedRounds(propagation, self._tracker, window, start)


def known_rounds(
    layer: Layer,
    frame: OFDMFrame,
    window: tf.Tensor,
    truth: ChannelEstimate,
    no: tf.Tensor,
    points: tf.Tensor,
) -> KnownRounds:
    """On the true channel. A tap that reaches past the prefix brings another symbol's signal."""
    sent = (
        np.arange(frame.window_size)[:, None] % frame.block_length
        + frame.late
        - np.arange(truth.h.shape[-1])
    )
    outside = (sent < -frame.cyclic_prefix_length) | (sent >= frame.block_length)
    if outside.any():
        truth = truth._replace(err_var=2 * abs2(truth.h) * outside)
    y = read_signal(layer, "frame", window)
    propagation = OFDMPropagation(frame, y, read_noise(layer, no, y), points)
    return KnownRounds(propagation, fit_spectra(frame, truth))
