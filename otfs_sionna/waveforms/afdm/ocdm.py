"""OCDM in a scenario: AFDM whose chirps sweep the band once.

After Ouyang and Zhao, "Orthogonal Chirp Division Multiplexing".
"""

from .waveform import AFDM


class OCDM(AFDM):
    def rates(self, size: int, reach: int) -> dict[str, float]:
        return dict.fromkeys(("c1", "c2"), -1 / (2 * size))


WAVEFORM = OCDM()
