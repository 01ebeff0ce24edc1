"""`otfs-sionna receive`."""

from typing import Any

from ..plots.studies import receive


def run(**options: Any) -> int:
    reception = receive(**options)
    print(reception)
    holes = "" if reception.is_whole else "payload-holes.txt, "
    files = "" if reception.clock_ppm is None else f"payload.bin, {holes}frames.csv, "
    print(f"\nSaved in {reception.folder}: {files}reception.png")
    return 0 if reception.is_whole else 1
