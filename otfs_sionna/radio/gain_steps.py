"""A second chance for frames in which the recorder's gain has stepped."""

import numpy as np

from .baseband import power_of
from .corrector import step_at
from .framing import Frames

#: A step changes the power by this factor or more, within so many symbols to each side. A fade is
#: slower.
LEAST_STEP, NEAR = 5.0, 32


def levelled(frames: Frames, part: slice, envelope: np.ndarray) -> Frames:
    """Those with a step in that `part` of their samples, with the step taken out.

    `envelope` is the mean power of each sample of a frame as it is sent.
    """
    used = np.flatnonzero(envelope > 0.1 * np.median(envelope[envelope > 0]))
    power = power_of(frames.samples[:, part][:, used]) / envelope[used]
    step, places = step_at(power)[:, None], np.arange(len(used))

    def ratio(reach: int) -> np.ndarray:
        sides = (
            (places >= step) & (places < step + reach),
            (places < step) & (places >= step - reach),
        )
        after, before = (np.mean(power, 1, where=side, keepdims=True) + 1e-30 for side in sides)
        return after / before

    has_step = np.abs(np.log(ratio(NEAR)[:, 0])) > np.log(LEAST_STEP)
    is_after = np.arange(frames.samples.shape[1]) >= part.start + used[step]
    samples = frames.samples / np.where(is_after, np.sqrt(ratio(len(used))), 1)
    # The noise was measured ahead of the frame, and against the power of all of it.
    scale = power_of(samples[:, part]).mean(1) / power_of(frames.samples[:, part]).mean(1)
    samples = (samples / np.sqrt(scale)[:, None]).astype(np.complex64)
    changed = frames._replace(samples=samples, no=np.minimum(frames.no / scale, 0.5))
    return changed._replace(no=changed.no.astype(np.float32)).select(has_step)
