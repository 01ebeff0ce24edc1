"""Sends a burst through GNU Radio's channel blocks, in place of two radios.

Run it with the Python that has GNU Radio; it does not import otfs_sionna. It writes raw samples, as
GNU Radio's file sink does.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from gnuradio import blocks, channels, gr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sent", type=Path, help="the .sigmf-meta file of a cf32_le burst")
parser.add_argument("out", type=Path, help="such as recording.cfile")
parser.add_argument("--snr-db", type=float, default=25, help="within the symbol rate (25)")
parser.add_argument("--cfo-hz", type=float, default=60e3, help="(60e3)")
parser.add_argument("--clock-ppm", type=float, default=40, help="of the receiver, faster (40)")
parser.add_argument("--doppler-hz", type=float, default=500, help="(500)")
parser.add_argument("--seed", type=int, default=1)
args = parser.parse_args()

# Three Rayleigh paths. GNU Radio cuts each one's pulse at the first tap, so all get a lead.
DELAYS, POWERS, LEAD = np.array([0, 0.9e-6, 2.1e-6]), np.array([0.5, 0.3, 0.2]), 6
SILENCE = 20_000

fields = json.loads(args.sent.read_bytes())["global"]
rate, symbol_rate = fields["core:sample_rate"], fields["otfs:frame"]["sample_rate"]
data = args.sent.with_suffix(".sigmf-data")
power = np.mean(np.abs(np.fromfile(data, np.complex64, 2**22)) ** 2)
noise = float(np.sqrt(power * rate / symbol_rate * 10 ** (-args.snr_db / 10)))
delays = (LEAD + DELAYS * rate).tolist()

flowgraph = gr.top_block()
flowgraph.connect(
    source := blocks.stream_mux(gr.sizeof_gr_complex, [SILENCE, data.stat().st_size // 8, SILENCE]),
    channels.selective_fading_model(
        8,
        args.doppler_hz / rate,
        False,
        0,
        args.seed,
        delays,
        np.sqrt(POWERS).tolist(),
        int(delays[-1]) + LEAD + 1,
    ),
    channels.channel_model(
        noise, args.cfo_hz / rate, 1 / (1 + 1e-6 * args.clock_ppm), [1], args.seed
    ),
    blocks.file_sink(gr.sizeof_gr_complex, str(args.out)),
)
flowgraph.connect(blocks.vector_source_c([0] * SILENCE), (source, 0))
flowgraph.connect(blocks.file_source(gr.sizeof_gr_complex, str(data)), (source, 1))
flowgraph.connect(blocks.vector_source_c([0] * SILENCE), (source, 2))
flowgraph.run()
print(f"Wrote {args.out}, at a sample rate of {rate:g} Hz.")
