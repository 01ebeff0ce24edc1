"""From an orbit, an elevation and a carrier to the error rates of OTFS, OFDM and AFDM.

The terminal does not know the orbit, so it meets the satellite's whole shift as a CFO, that shift's
rate of change, and the clock offset that goes with it.
"""

import argparse
import math
from pathlib import Path

from scipy.constants import speed_of_light

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--height", type=float, default=600e3, help="of the orbit, in m")
parser.add_argument("--elevation", type=float, default=30, help="in degrees")
parser.add_argument("--carrier", type=float, default=2e9, help="in Hz")
parser.add_argument("--out", type=Path, default="results/satellite")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

EARTH_RADIUS, EARTH_GRAVITY = 6371e3, 3.986e14  # in m, and in m³/s²
radius, elevation = EARTH_RADIUS + args.height, math.radians(args.elevation)
# The pass goes through the zenith. At the Earth's centre, this angle parts terminal and satellite.
angle = math.acos(EARTH_RADIUS / radius * math.cos(elevation)) - elevation
turn_rate, product = math.sqrt(EARTH_GRAVITY / radius**3), EARTH_RADIUS * radius
distance = math.sqrt(EARTH_RADIUS**2 + radius**2 - 2 * product * math.cos(angle))
speed = product * turn_rate * math.sin(angle) / distance
acceleration = (product * turn_rate**2 * math.cos(angle) - speed**2) / distance
shift, rate = (x * args.carrier / speed_of_light for x in (speed, -acceleration))
print(f"The shift is {shift / 1e3:.1f} kHz, and changes by {rate:.0f} Hz/s.")

scenario = otfs.Scenario(
    64,
    14,
    subcarrier_spacing=30e3,
    channel="NTN-TDL-D",
    delay_spread=30e-9,
    speed=3,
    carrier_frequency=args.carrier,
    max_cfo_hz=shift,
    cfo_rate=rate,
    clock_ppm=-1e6 * speed / speed_of_light,
    phase_noise=20,
    coderate=0.5,
    equal_efficiency=True,
)
run = {"waveforms": ["otfs", "ofdm", "afdm"], "ofdm_receivers": "linear", "max_frames": 2000}
if args.quick:
    run = {"max_frames": 2, "graph_mode": "eager"}
print(otfs.sweep(scenario, "linear", ebno_db=[4, 7, 10, 13], out=args.out, **run).table())
