"""`otfs-sionna receive`."""

from typing import Any

from ..plots.studies import receive


def run(**options: Any) -> int:
    reception = receive(**options)
    print(reception)
    if reception.clock_ppm is not None:
        holes = "" if reception.is_whole else "payload-holes.txt, "
        print(f"\nSaved in {reception.folder}: payload.bin, {holes}frames.csv, reception.png")
    return 0 if reception.is_whole else 1
