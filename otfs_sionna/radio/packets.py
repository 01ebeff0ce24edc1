"""The bits of one frame: its number, its bytes of the payload and a CRC, all scrambled."""

import numpy as np
from sionna.phy.fec.crc import CRCEncoder

INDEX_BITS, CRC, CRC_BITS = 24, "CRC24A", 24
#: The index would allow more, but the table of frames should fit in memory.
MAX_FRAMES = 2**22


class Packets:
    """For frames of `num_info_bits`. The `scrambler` has a bit for each that a frame holds."""

    def __init__(self, num_info_bits: int, scrambler: np.ndarray) -> None:
        self.num_bytes = (num_info_bits - INDEX_BITS - CRC_BITS) // 8
        if self.num_bytes < 1:
            raise ValueError(
                f"A frame has {num_info_bits} information bits, and its number and CRC take "
                f"{INDEX_BITS + CRC_BITS}: raise num_delay_bins, num_doppler_bins or the coderate."
            )
        self._scrambler, self._crc = scrambler, CRCEncoder(CRC, precision="single")
        self._checked_bits = INDEX_BITS + 8 * self.num_bytes

    def _with_crc(self, bits: np.ndarray) -> np.ndarray:
        return self._crc(bits.astype(np.float32)).numpy().astype(np.uint8)

    def pack(self, indices: np.ndarray, data: np.ndarray) -> np.ndarray:
        """From `[frames]` and `[frames, num_bytes]`, all bits of each frame."""
        numbers = indices[:, None] >> np.arange(INDEX_BITS)[::-1] & 1
        bits = self._with_crc(np.c_[numbers, np.unpackbits(data, 1)])
        return np.pad(bits, [(0, 0), (0, len(self._scrambler) - bits.shape[1])]) ^ self._scrambler

    def unpack(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From information bits: each frame's index, or −1 if its CRC fails, and its bytes."""
        length = self._checked_bits + CRC_BITS
        bits = bits[:, :length].astype(np.uint8) ^ self._scrambler[:length]
        holds = np.all(self._with_crc(bits[:, : self._checked_bits]) == bits, 1)
        indices = bits[:, :INDEX_BITS] @ (1 << np.arange(INDEX_BITS)[::-1])
        return np.where(holds, indices, -1), np.packbits(bits[:, INDEX_BITS:-CRC_BITS], 1)
