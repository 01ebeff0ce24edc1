"""OTSM in a scenario: OTFS with the Walsh-Hadamard transform across the blocks.

After Thaj, Viterbo and Hong, "Orthogonal Time Sequency Multiplexing Modulation: Analysis and
Low-Complexity Receiver Design".
"""

import math

from ...frame.delay_doppler import DelayDopplerGrid
from ..delay_doppler import DelayDopplerWaveform
from ..settings import FrameSettings


class OTSM(DelayDopplerWaveform):
    def bare(self, s: FrameSettings) -> DelayDopplerGrid:
        """With a power of two as its blocks, and the same duration: 448 × 16 for 512 × 14."""
        size = super().bare(s).size
        blocks = 2 ** math.ceil(math.log2(s.num_doppler_bins))
        shape = round(size / blocks), blocks
        return DelayDopplerGrid(*shape, 0, s.sample_rate, None, s.guard, s.num_streams, "walsh")


WAVEFORM = OTSM()
