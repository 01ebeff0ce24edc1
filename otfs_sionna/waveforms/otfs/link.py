"""The OTFS link."""

from ...core.value import serializable
from ...frame.delay_doppler import PAPER_GRID
from ...link.link import Link


@serializable
class OTFSLink(Link):
    """A `Link` whose grid is by default the paper's: 32 × 16, with a PCP of length 7 at 30 dB.

    With no arguments it is the paper's scenario. Its equation and arguments are those of `Link`.

    Input:
        batch_size, ebno_db, drawn, soft: As for `Link`.

    Output:
        b, b_hat: Each `[batch_size, 1, num_streams, bits]`.

    Example:
        >>> b, b_hat = otfs.OTFSLink(method="linear")(2, 20.0)
        >>> b_hat.shape
        TensorShape([2, 1, 1, 608])
    """

    default_grid = PAPER_GRID
