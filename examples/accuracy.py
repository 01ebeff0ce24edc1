"""Measures the receivers against perfect CSI, and prints the table of docs/receivers.md."""

import argparse
import itertools
import re
from pathlib import Path

import numpy as np
import tensorflow as tf
from scipy.special import expit

import otfs_sionna as otfs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/accuracy")
parser.add_argument("--quick", action="store_true", help="a few frames, to see that it runs")
parser.add_argument("--only", default="", help="a regular expression for the cases' names")
args = parser.parse_args()

PAPER = otfs.Scenario(num_doppler_bins=2, num_rounds=1) if args.quick else otfs.Scenario()
TDL_C = PAPER.replace(channel="TDL-C", max_doppler=2733, pilot_power_db=None)  # 500 km/h
RUN = {"max_frames": 20_000, "target_block_errors": 200}
ONLY = args.only or ("^(M32|coded|LLRs)$" if args.quick else "")
if args.quick:
    RUN = {"max_frames": 2, "graph_mode": "eager"}


def sweep(name, scenario, receiver, snr_db, **changes):
    points = snr_db[:1] if args.quick else snr_db
    options = RUN | ({} if args.quick else changes)
    return otfs.sweep(scenario, receiver, snr_db=points, out=args.out / name, **options)


def loss(name, scenario, ours, reference, snr_db, rate=1e-3, metric="ber", **changes):
    """Prints where each curve crosses the rate. Both see the same channels."""
    if not re.search(ONLY, name):
        return
    sweep(name, scenario, reference, snr_db[0], **changes)
    results = sweep(name, scenario, ours, snr_db[1], **changes)
    a, b = (results.crossing(receiver, rate, metric) for receiver in (ours, reference))
    found = "no crossing" if None in (a, b) else f"{a:.2f} - {b:.2f} = {a - b:.2f} dB"
    print(f"{name}: {ours} against {reference} at {metric} {rate:g}: {found}", flush=True)
    last = results.curves()["otfs", ours][-1]
    print(f"  at {last.snr_db:g} dB: {last.bit_errors} errors in {last.num_bits} bits")


def rates(name, scenario, receiver, snr_db, **changes):
    if not re.search(ONLY, name):
        return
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

for guard, pilot in itertools.product(("rcp", "cp", "zp", "rzp"), ("pcp", "impulse")):
    frame = PAPER.replace(guard=guard, pilot=pilot, pilot_power_db=None)
    loss(
        f"frame-{guard}-{pilot}",
        frame,
        "iterative",
        "perfect",
        ([13.5, 15.5], [14.5, 16.5]),
        max_frames=2000,
    )

WIDE = otfs.Scenario(
    256, 14, subcarrier_spacing=30e3, channel="TDL-C", max_doppler=1850, phase_noise=50
)
WIDE = WIDE.replace(num_bits_per_symbol=4, pilot_power_db=None)
TEN_MHZ, FEW = (
    WIDE.replace(num_delay_bins=512),
    {"max_frames": 200, "batch_size": 16},
)
loss("wide-512", TEN_MHZ, "iterative", "perfect", ([18.5, 20], [19, 20.5]), **FEW)
loss(
    "wide-64-QAM",
    WIDE.replace(num_bits_per_symbol=6),
    "iterative",
    "perfect",
    ([25, 26.5], [26, 27.5, 35]),
    **FEW,
)
TWO = PAPER.replace(num_delay_bins=64, pilot_power_db=None, num_streams=2, num_rx_ant=2)
loss("streams-2", TWO, "iterative", "perfect", ([8.5, 10.5], [9.5, 11.5, 30]), max_frames=1000)
FOUR = TEN_MHZ.replace(num_streams=4, num_rx_ant=4, coderate=0.5)
loss(
    "streams-4",
    FOUR,
    "iterative",
    "perfect",
    ([6.5, 7, 7.5], [7.5, 8]),
    0.1,
    "bler",
    max_frames=40,
    batch_size=2,
)

rates("M32", PAPER, "iterative", [30, 60])
rates("M64", PAPER.replace(num_delay_bins=64), "iterative", [30])
rates("16-QAM", PAPER.replace(num_bits_per_symbol=4), "iterative", [30])
for doppler, phase_noise in ((0, 0), (0, 800), (2700, 800)):
    wrong = PAPER.replace(
        max_doppler=doppler, phase_noise=phase_noise, prior_doppler=2700, prior_phase_noise=400
    )
    rates(f"true-{doppler}Hz-{phase_noise}Hz", wrong, "iterative", [40], target_block_errors=0)
if re.search(ONLY, "LLRs"):
    calibration([10] if args.quick else [5, 10, 15, 20, 25])
