"""AFDM and OTSM: what each iterative receiver loses to perfect CSI, and its floor."""

import argparse
import re
from pathlib import Path

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/waveforms")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
parser.add_argument("--only", default="", help="a regular expression for the cases' names")
args = parser.parse_args()

SMALL = otfs.Scenario(pilot_power_db=None)
WIDE = otfs.Scenario(
    512, 14, subcarrier_spacing=30e3, max_doppler=1850, phase_noise=50, pilot_power_db=None
)
# A scenario, the SNRs in dB, and the frames of a point. The last SNR looks for a floor.
CASES = {
    "EVA-32x16": (SMALL, [13, 15, 17, 19, 40], 3000),
    "EVA-512x14": (WIDE.replace(channel="EVA"), [11, 13, 15, 40], 128),
    "ETU-512x14": (WIDE.replace(channel="ETU"), [11, 13, 15, 40], 128),
    "TDL-C-512x14": (WIDE.replace(channel="TDL-C"), [11, 13, 15, 40], 128),
}
WAVEFORMS, RECEIVERS, RUN = (
    ("afdm", "otsm"),
    ("iterative", "perfect"),
    {"target_block_errors": 3000},
)
if args.quick:
    CASES = {"small": (SMALL.replace(num_doppler_bins=4, num_rounds=1), [13], 2)}
    WAVEFORMS, RUN = WAVEFORMS[1:], {"graph_mode": "eager"}


def report(name, results, receivers, rate, metric, axis):
    ours, reference = (results.crossing(receiver, rate, metric, axis) for receiver in receivers)
    found = "no crossing" if None in (ours, reference) else f"{ours:.2f} - {reference:.2f} dB"
    last = results.curves()[tuple(receivers[0].split())][-1]
    floor = f"{last.block_errors} bad frames of {last.num_blocks} at the last point"
    print(f"{name}, {receivers[0]}: {found}; {floor}", flush=True)


for name, (scenario, snr_db, frames) in CASES.items():
    if re.search(args.only, name):
        results = otfs.sweep(
            scenario,
            RECEIVERS,
            waveforms=WAVEFORMS,
            snr_db=snr_db,
            max_frames=frames,
            out=args.out / name,
            **RUN,
        )
        for waveform in WAVEFORMS:
            report(name, results, [f"{waveform} {r}" for r in RECEIVERS], 1e-3, "ber", "snr_db")

if re.search(args.only, "superimposed") and not args.quick:
    scenario = WIDE.replace(
        channel="TDL-C", max_doppler=0, pilot="superimposed", pilot_share=0.1, num_bits_per_symbol=6
    )
    grid = scenario.grid()
    scenario = scenario.replace(coderate=3 * grid.num_time_samples / (6 * grid.num_data_symbols))
    results = otfs.sweep(
        scenario,
        ("turbo", "perfect-turbo"),
        ebno_db=[11.5, 13, 14.5, 25],
        max_frames=160,
        out=args.out / "superimposed",
        **RUN,
    )
    report("superimposed", results, ["otfs turbo", "otfs perfect-turbo"], 0.1, "bler", "ebno_db")
