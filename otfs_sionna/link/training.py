"""Keras's `compile` and `fit` for a model that draws its own frames."""

from collections.abc import Callable, Mapping
from typing import Any

import keras
import tensorflow as tf

from ..core import checks
from ..core.tensors import shape_of
from ..core.value import serializable
from ..impairments.base import uniform


@serializable
def ber(bits: tf.Tensor, llr: tf.Tensor) -> tf.Tensor:
    """Ahead of any decoder."""
    return tf.reduce_mean(tf.cast((llr > 0) != (bits > 0), llr.dtype), -1)


class Trainable(keras.Model):
    """Its data are levels of Eb/N0, one a frame. The labels and predictions are from `soft`."""

    _penalties: tuple[Callable[[], tf.Tensor], ...] = ()

    def compile(
        self, optimizer: Any = "adam", loss: Any = None, metrics: Any = (ber,), **kwargs: Any
    ) -> None:
        """As Keras's. A loss or metric gets the coded bits and their LLRs.

        By default the loss is the bit-wise cross-entropy.
        """
        loss = loss or keras.losses.BinaryCrossentropy(from_logits=True, dtype=self.rdtype.name)
        super().compile(optimizer, loss, metrics=metrics and list(metrics), **kwargs)

    def add_loss(self, loss: Callable[[], tf.Tensor] | tf.Tensor) -> None:
        """A function without arguments is evaluated in each step, and is not saved."""
        if not callable(loss):
            return super().add_loss(loss)
        self._penalties = (*self._penalties, loss)
        self.train_function = self.test_function = None
        return None

    @property
    def losses(self) -> list[tf.Tensor]:
        return super().losses + [penalty() for penalty in self._penalties]

    def fit(self, x: Any = None, *args: Any, ebno_db: Any = None, **kwargs: Any) -> Any:
        """As Keras's, on new frames in each step.

        Args:
            x: The Eb/N0 of each frame in dB, as an array or a data set; or `link.dataset(...)`.
            ebno_db: In its place, one level or a range `(low, high)` to draw from. An epoch is then
                100 steps of 64 frames, unless `steps_per_epoch` and `batch_size` say otherwise.
        """
        if (x is None) == (ebno_db is None):
            raise ValueError(f"x={x!r:.60} and ebno_db={ebno_db}: give exactly one.")
        self.build_parts()
        if not self.trainable_weights:
            raise ValueError(
                "The link has no trainable weights: give it a TrainablePilot, a "
                "TrainableConstellation or a layer of your own."
            )
        if x is None:
            size = checks.integer("batch_size", kwargs.pop("batch_size", 64), 1)
            steps = checks.integer("steps_per_epoch", kwargs.pop("steps_per_epoch", 100), 1)
            levels = uniform(checks.parameter("ebno_db", ebno_db), [steps, size], self.rdtype)
            x = tf.data.Dataset.from_tensor_slices(levels)
            kwargs.setdefault("shuffle", False)
        return super().fit(x, *args, **kwargs)

    def _step(self, data: Any, training: bool) -> tuple[tf.Tensor, dict[str, Any]]:
        levels = tf.reshape(data["ebno_db"] if isinstance(data, Mapping) else data, [-1])
        bits, llr = self(shape_of(levels)[0], levels, soft=True, training=training)
        loss = self.compute_loss(levels, bits, llr, training=training)
        for metric in self.metrics:
            if metric.name == "loss":
                metric.update_state(loss)
        return loss, self.compute_metrics(levels, bits, llr)

    def train_step(self, data: Any) -> dict[str, Any]:
        with tf.GradientTape() as tape:
            loss, logs = self._step(data, True)
            loss = self.optimizer.scale_loss(loss)
        self.optimizer.apply(tape.gradient(loss, self.trainable_weights), self.trainable_weights)
        return logs

    def test_step(self, data: Any) -> dict[str, Any]:
        return self._step(data, False)[1]
