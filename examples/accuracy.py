"""Measures the receivers against perfect CSI, and prints the table of docs/receivers.md."""

import argparse
from pathlib import Path

import numpy as np
import tensorflow as tf
from scipy.special import expit

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/accuracy")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
args = parser.parse_args()

PAPER = otfs.Scenario(num_doppler_bins=2, num_rounds=1) if args.quick else otfs.Scenario()
TDL_C = PAPER.replace(channel="TDL-C", max_doppler=2733, pilot_power_db=None)  # 500 km/h
RUN = {"max_frames": 20_000, "target_block_errors": 200}
if args.quick:
    RUN = {"max_frames": 2, "graph_mode": "eager"}


def sweep(name, scenario, receiver, snr_db, **changes):
    points = snr_db[:1] if args.quick else snr_db
    options = RUN | ({} if args.quick else changes)
    return otfs.sweep(scenario, receiver, snr_db=points, out=args.out / name, **options)


def loss(name, scenario, ours, reference, snr_db, rate=1e-3, metric="ber", **changes):
    """Prints where each curve crosses the rate. Both see the same channels."""
    sweep(name, scenario, reference, snr_db[0], **changes)
    results = sweep(name, scenario, ours, snr_db[1], **changes)
    a, b = (results.crossing(receiver, rate, metric) for receiver in (ours, reference))
    found = "no crossing" if None in (a, b) else f"{a:.2f} - {b:.2f} = {a - b:.2f} dB"
    print(f"{name}: {ours} against {reference} at {metric} {rate:g}: {found}", flush=True)


def rates(name, scenario, receiver, snr_db, **changes):
    for p in sweep(name, scenario, receiver, snr_db, **changes).curves()["otfs", receiver]:
        counts = f"{p.bit_errors} bit errors in {p.num_blocks} frames"
        print(f"{name}: {receiver} at {p.snr_db:g} dB: BER {p.ber:.1e}, {counts}", flush=True)


def calibration(snr_db):
    """The error rate that the LLRs predict, beside the measured one."""
    link = PAPER.link("iterative")
    size, batches = (2, 1) if args.quick else (250, 80)

    def run(no):
        bits, y, _ = link.transmit(size, no)
        return bits, link.receiver(y, no)

    run = run if args.quick else tf.function(run, jit_compile=True)
    otfs.set_seed(1)
    for snr in snr_db:
        drawn = [run(tf.constant(10 ** (-snr / 10))) for _ in range(batches)]
        bits, llr = (np.concatenate(x) for x in zip(*drawn, strict=True))
        predicted, wrong = expit(-np.abs(llr)).mean(), (llr > 0) != bits
        print(
            f"LLRs at {snr} dB predict {predicted:.1e}; measured {wrong.mean():.1e} ({wrong.sum()})"
        )


loss("M32", PAPER, "iterative", "perfect", ([13, 15], [14, 16]))
loss("M64", PAPER.replace(num_delay_bins=64), "iterative", "perfect", ([12, 14], [13, 15]))
loss("pilot-12dB", PAPER.replace(pilot_power_db=None), "iterative", "perfect", ([13, 15], [14, 16]))
loss("TDL-C", TDL_C, "iterative", "perfect", ([12, 14], [13, 15]))
CODED = PAPER.replace(coderate=0.5)
loss("coded", CODED, "iterative", "perfect", ([9, 10, 11], [9, 10, 11]), 1e-2, "bler")
loss("coded", CODED, "turbo", "perfect-turbo", ([9, 10, 11], [9, 10, 11]), 1e-2, "bler")
SLOW = PAPER.replace(max_doppler=100, prior_doppler=2700)
loss("slow", SLOW, "iterative", "perfect", ([16, 19, 22], [17, 20, 23]), target_block_errors=100)
loss("no-phase-noise", PAPER.replace(phase_noise=0), "linear", "perfect-mmse", ([16, 18], [16, 18]))

rates("M32", PAPER, "iterative", [30, 60])
rates("M64", PAPER.replace(num_delay_bins=64), "iterative", [30])
rates("16-QAM", PAPER.replace(num_bits_per_symbol=4), "iterative", [30])
for doppler, phase_noise in ((0, 0), (0, 800), (2700, 800)):
    wrong = PAPER.replace(
        max_doppler=doppler, phase_noise=phase_noise, prior_doppler=2700, prior_phase_noise=400
    )
    rates(f"true-{doppler}Hz-{phase_noise}Hz", wrong, "iterative", [40], target_block_errors=0)
calibration([10] if args.quick else [5, 10, 15, 20, 25])
