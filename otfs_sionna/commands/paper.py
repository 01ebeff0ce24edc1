"""The paper's figures, with its receiver beside ours."""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import QAMSource
from sionna.phy.ofdm import OFDMModulator

from ..core import checks
from ..core.random import reseed
from ..frame.inserter import PCPInserter
from ..plots.error_rates import AXIS_LABELS, LINES, color_of, plot_error_rates
from ..plots.figures import figure_file
from ..plots.studies import sweep
from ..receiver.model.prior import phase_step_variance
from ..receiver.sync.timing import TimingSync
from ..scenario.scenario import Scenario
from ..study.estimation import measure_estimation
from ..study.records.folders import PAPER
from ..study.records.results import Results
from ..study.records.store import Store
from ..waveforms.otfs.modulator import OTFSModulator

SIZES, SNR_DB = (32, 64), (0, 5, 10, 15, 20, 25, 30)
PILOT_POWERS_DB = (6, 12, 18, 24, 30)
NO_IMPAIRMENTS = {"iq_amplitude_db": 0, "iq_phase_deg": 0, "max_cfo": 0, "phase_noise": 0}


class _Notebook(Store):
    """With the numbers behind the figures that are not sweeps."""

    folder: Path

    def __init__(self, out: str | Path, max_frames: int, seed: int, where: dict[str, Any]) -> None:
        super().__init__(PAPER, out, None, {"max_frames": max_frames, "seed": seed})
        self.max_frames, self.seed, self.where = max_frames, seed, where

    def sweep(
        self, name: str, scenario: Scenario, receivers: Sequence[str], **more: Any
    ) -> Results:
        options: dict[str, Any] = {"seed": self.seed, "max_frames": self.max_frames, **self.where}
        results = sweep(scenario, receivers, out=self.folder / name, **options, **more)
        print(f"\n{name}\n{results.table()}")
        return results


def _frame(book: _Notebook) -> None:
    scenario = Scenario()
    grid, link = scenario.grid(), scenario.link("perfect-mmse")
    _, y, drawn = link.transmit(1, 0.0)
    frame = link.channel.true_csi(y, drawn)[0].numpy().reshape(grid.num_doppler_bins, -1)
    received = 20 * np.log10(np.abs(np.fft.fft(frame.T, norm="ortho")) + 1e-3)
    with figure_file(book.folder / "frame.png", 2) as (left, right):
        grid.show(left).set_title("Transmitted")
        image = right.imshow(received, aspect="auto", vmin=-10)
        right.figure.colorbar(image, label="Power (dB)")
        right.set(
            title="Received, all impairments, no noise", xlabel="Doppler bin", ylabel="Delay bin"
        )


def _metric(book: _Notebook) -> None:
    impaired = Scenario(num_delay_bins=64, num_doppler_bins=32)
    cases = {
        "Multipath and timing offset only": impaired.replace(**NO_IMPAIRMENTS),
        "All impairments": impaired,
    }
    with figure_file(book.folder / "metric.png", 2, sharey=True) as axes:
        for ax, (title, scenario) in zip(axes, cases.items(), strict=True):
            reseed(book.seed)
            _, y, drawn = scenario.link("perfect-mmse").transmit(1, 0.0)
            grid = scenario.grid()
            metric = TimingSync(grid, scenario.prior(), "paper", return_metric=True)(y)[2][
                0, 0
            ].numpy()
            aligned = int(drawn.offset[0, 0]) + grid.cyclic_prefix_length
            lags = np.arange(-32, 32)
            ax.stem(lags, metric[(aligned + lags) % 64], basefmt=" ")
            ax.set(title=title, xlabel="Lag from the true one (samples)", ylabel="λ, without noise")


def _estimation(book: _Notebook) -> None:
    def rows(size: int, method: str) -> list[dict[str, Any]]:
        def measure() -> list[dict[str, Any]]:
            frames = math.ceil(book.max_frames / 5)
            errors = measure_estimation(
                Scenario(size), method, SNR_DB, frames, book.seed, **book.where
            )
            return [dataclasses.asdict(row) for row in errors]

        return book.measured(f"{method}, M = {size}", measure)

    def draw(ax: Any, key: str, label: str, methods: Sequence[str]) -> None:
        for size, line in zip(SIZES, ("-", "--"), strict=True):
            for method, marker in zip(methods, "^so", strict=False):
                values = [row[key] for row in rows(size, method)]
                print(
                    f"{key}, {method}, M = {size}:",
                    *(f"{value:.3g}" for value in values),
                    flush=True,
                )
                style = {"color": color_of(method), "label": f"{method}, M = {size}"}
                ax.plot(SNR_DB, values, line, marker=marker, markersize=4, **style)
        ax.set(xlabel=AXIS_LABELS["snr_db"], ylabel=label)
        ax.grid(True, alpha=0.3)
        ax.legend(fontsize="small", ncols=2)

    print("\nAt SNR", *SNR_DB, "dB")
    with figure_file(book.folder / "timing.png") as ax:
        draw(ax, "timing_mae", "Timing MAE (samples)", ("first_peak", "paper", "linear"))
        ax.set_yscale("symlog", linthresh=1e-3)
        ax.set_ylim(-1e-4, max(1, ax.get_ylim()[1]))
    with figure_file(book.folder / "nmse.png") as ax:
        draw(ax, "nmse_db", "NMSE (dB)", ("paper", "linear", "iterative"))
    with figure_file(book.folder / "cfo.png") as ax:
        draw(ax, "cfo_mse", "CFO MSE (Doppler bins²)", ("paper", "iterative"))
        scenario = Scenario()
        guess = scenario.max_cfo**2 / 3
        ax.axhline(guess, color="black", linewidth=1, label="always answering 0")
        for size, line in zip(SIZES, ("-", "--"), strict=True):
            grid = Scenario(size).grid()
            drift = phase_step_variance(grid, scenario.prior()) * grid.size / (2 * math.pi) ** 2
            ax.axhline(drift, color="grey", linestyle=line, label=f"phase noise alone, M = {size}")
        ax.set(yscale="log", ylim=(0.02, 0.4))
        ratio = scenario.num_doppler_bins**2
        other = ax.secondary_yaxis("right", functions=(lambda v: v / ratio, lambda v: v * ratio))
        other.set_ylabel("CFO MSE (subcarrier spacings²)")
        ax.legend(fontsize="small", ncols=2, loc="lower center")


def _ber(book: _Notebook) -> None:
    receivers = ("paper", "paper-lsmr", "linear", "iterative", "perfect-mmse", "perfect")
    results = book.sweep(
        "ber", Scenario(), receivers, snr_db=SNR_DB, vary={"num_delay_bins": SIZES}
    )
    with figure_file(book.folder / "ber.png", 2, sharey=True) as axes:
        for ax, size in zip(axes, SIZES, strict=True):
            plot_error_rates(results.where(num_delay_bins=size), ax=ax)


def _papr_db(num_frames: int) -> dict[str, list[float]]:
    """The PAPR of each frame at the sample rate, without the prefix."""
    papr = {}

    def add(name: str, x: tf.Tensor) -> None:
        power = np.abs(x.numpy()) ** 2
        papr[name] = np.sort(10 * np.log10(power.max(-1) / power.mean(-1))).round(2).tolist()

    for power_db in (30, 12):
        grid = Scenario(pilot_power_db=power_db, cyclic_prefix_length=0).grid()
        symbols = PCPInserter(grid)(QAMSource(2)([num_frames, grid.num_data_symbols]))
        impulse = np.zeros_like(grid.pilot_grid)
        impulse[grid.pilot_rows[len(grid.pilot_rows) // 2], 1] = np.linalg.norm(grid.pilot_grid)
        add(f"PCP, {power_db} dB", OTFSModulator(grid)(symbols))
        add(
            f"impulse with the energy of PCP, {power_db} dB",
            OTFSModulator(grid)(symbols - grid.pilot_grid + impulse),
        )
    add("OFDM, 32 subcarriers", OFDMModulator()(QAMSource(2)([num_frames, 16, 32])))
    return papr


def _papr(book: _Notebook) -> None:
    print()
    with figure_file(book.folder / "papr.png") as ax:
        papr = book.measured("papr_db", lambda: _papr_db(book.max_frames))
        for (name, values), line in zip(papr.items(), (*LINES, (0, (8, 2))), strict=True):
            print(f"PAPR that 1 % of frames exceed, {name}: {np.quantile(values, 0.99):.1f} dB")
            ax.semilogy(
                values, 1 - np.arange(len(values)) / len(values), linestyle=line, label=name
            )
        ax.set(xlabel="PAPR of a frame, at the sample rate (dB)", ylabel="Share of frames above it")
        ax.grid(True, alpha=0.3)
        ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _pilot_power(book: _Notebook) -> None:
    # Errors are frequent here, so a point is too short to repay XLA.
    options: dict[str, Any] = {"ebno_db": (8, 12), "graph_mode": "graph"}
    vary = {"pilot_power_db": PILOT_POWERS_DB}
    results = book.sweep("pilot-power", Scenario(coderate=0.5), ["iterative"], vary=vary, **options)
    with figure_file(book.folder / "pilot_power.png") as ax:
        plot_error_rates(results, "bler", "pilot_power_db", ax)
        ax.set(
            xlabel="Pilot power (dB)",
            title="Iterative receiver, rate 1/2, the pilot's energy counted",
        )


FIGURES = {
    "frame": _frame,
    "metric": _metric,
    "estimation": _estimation,
    "ber": _ber,
    "papr": _papr,
    "pilot-power": _pilot_power,
}


def run(
    out: str | Path = "results/paper",
    figures: Sequence[str] = tuple(FIGURES),
    max_frames: int = 5000,
    seed: int = 1,
    **where: Any,
) -> None:
    max_frames, seed = checks.integer("max_frames", max_frames, 1), checks.integer("seed", seed, 0)
    book = _Notebook(out, max_frames, seed, where)
    book.call = {"figures": [checks.choice("figure", name, FIGURES) for name in figures]}
    with closing(book):
        with book.changing():
            pass  # so that the record lists this call
        for name in figures:
            reseed(seed)
            FIGURES[name](book)
    print(f"\nSaved in {out}")
