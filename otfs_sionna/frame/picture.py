"""The picture behind `DelayDopplerGrid.show`."""

from typing import TYPE_CHECKING

import numpy as np

from .layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLORS = {
    "data": "#4477aa",
    "empty": "#eeeeee",
    "pilot": "#cc3311",
    "pilot's prefix": "#ee9955",
    "pilot and data": "#aa3377",
    "cyclic prefix": "#66ccbb",
    "zero guard": "#999999",
}


def draw_bins(kinds: np.ndarray, layout: Layout, ax: "Axes | None") -> "Axes":
    """`kinds [M, N]` names a colour for each bin. Guards go above or below their block."""
    import matplotlib.pyplot as plt
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    (rows, columns), above, below = kinds.shape, layout.prefix, layout.size - kinds.size
    cells = np.pad(kinds, [(above, below), (0, 0)], constant_values="none")
    cells[:above, : layout.num_periods] = "cyclic prefix"
    cells[above + rows :, -1] = "zero guard"
    image, shown = np.zeros((*cells.shape, 4)), [k for k in COLORS if np.any(cells == k)]
    for kind in shown:
        image[cells == kind] = to_rgba(COLORS[kind])
    ax = ax or plt.subplots(layout="constrained")[1]
    extent = (-0.5, columns - 0.5, rows + below - 0.5, -above - 0.5)
    ax.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    handles = [Patch(color=COLORS[kind], label=kind) for kind in shown]
    ax.legend(handles=handles, loc="upper right", fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Doppler bin (for a guard, the block)", ylabel="Delay bin")
    return ax
