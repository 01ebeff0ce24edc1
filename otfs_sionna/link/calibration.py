"""How a link's receiver learns its own DC offset and IQ image: by listening before the frame.

One frame is too short for that, and its pilots and BPSK would bias the estimate. Noise does not.
"""

import tensorflow as tf
from sionna.phy.channel import AWGN

from ..core.tensors import abs2, scale, shape_of
from ..impairments.front_end import FrontEnd, Mixer
from ..receiver.calibration import corrected, estimate_errors

#: The bits that single precision is worth, where there is no converter.
FLOAT_BITS = 18


def calibrated(
    y: tf.Tensor, no: tf.Tensor, front_end: FrontEnd, mixer: Mixer, noise: AWGN, count: int
) -> tf.Tensor:
    """`y`, corrected by what `count` idle samples show. `mixer` serves only to simulate those."""
    idle = noise(tf.zeros([*shape_of(y)[:-1], count], y.dtype), no)
    idle = tf.stop_gradient(front_end.again(idle, mixer))
    offset, ratio = estimate_errors(idle)
    # Noise that is smaller than the converter's step shows nothing of the image.
    bits = front_end.converter.num_bits if front_end.converter else FLOAT_BITS
    spread, power = (tf.reduce_mean(abs2(x), -1, True) for x in (idle - offset, idle))
    is_seen = (spread > 3 * 4.0**-bits * power) & front_end.has_image
    return corrected(y, offset, scale(ratio, tf.cast(is_seen, spread.dtype)))
