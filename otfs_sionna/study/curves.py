"""The curves that the arguments of a sweep ask for."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.names import WAVEFORMS
from ..core.progress import notify
from ..scenario.scenario import Scenario
from .engine.job import Recipe, recipe_of
from .records.results import varied_words

DEFAULT_RECEIVERS = ("iterative", "perfect")


class Curve(NamedTuple):
    waveform: str | None  #: `None` for a user's link, which tells it once it is built
    receiver: str
    varied: dict[str, Any]
    recipe: Recipe


def _names(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(dict.fromkeys(value))


def variants(scenario: Scenario, vary: Any) -> list[tuple[dict[str, Any], Scenario]]:
    """Each combination of the varied values, as the scenario stores them, and that scenario."""
    if not isinstance(vary, Mapping):
        raise ValueError(f"vary={vary!r} must be a dict, such as {{'phase_noise': [0, 3000]}}.")
    for name, values in vary.items():
        checks.choice("vary", name, [field.name for field in dataclasses.fields(Scenario)])
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise ValueError(f"vary[{name!r}]={values!r} must be a list of at least one value.")
    found = {}
    for values in itertools.product(*vary.values()):
        changed = scenario.replace(**dict(zip(vary, values, strict=True)))
        varied = {name: getattr(changed, name) for name in vary}
        found[*varied_words(varied),] = varied, changed
    return list(found.values())


def asked_waveforms(receivers: Any, waveforms: Any, ofdm_receivers: Any) -> list[str]:
    """Naming a waveform's receivers asks for that waveform."""
    if waveforms is None:
        waveforms = ["otfs"] if receivers is not None or not ofdm_receivers else []
    waveforms = [checks.choice("waveform", name, WAVEFORMS) for name in _names(waveforms)]
    return _names(waveforms + ["ofdm"] * bool(ofdm_receivers))


def named_curves(
    scenario: Scenario, receivers: Any, waveforms: Any, ofdm_receivers: Any, vary: Any
) -> list[Curve]:
    waveforms = asked_waveforms(receivers, waveforms, ofdm_receivers)
    if waveforms == ["ofdm"] and receivers:
        notify(f"receivers={receivers!r} draws no curve of OFDM: name those by ofdm_receivers.")
    curves = []
    for (varied, s), waveform in itertools.product(variants(scenario, vary), waveforms):
        role, names = "receiver", DEFAULT_RECEIVERS if receivers is None else receivers
        if waveform == "ofdm":  # it has an argument of its own
            role, names = "ofdm_receiver", ofdm_receivers or s.ofdm_receiver
        for name in _names(names):
            checks.choice(role, name, WAVEFORMS[waveform].receivers)
            curves.append(Curve(waveform, name, varied, partial(s.link, f"{waveform}-{name}")))
    return curves


def own_curves(links: Any, named: Sequence[Curve]) -> list[Curve]:
    if not isinstance(links, Mapping):
        raise ValueError(
            f"links is a {type(links).__name__}, but it must be a dict of label: link."
        )
    for label in links:
        if not isinstance(label, str) or not label or label in [c.receiver for c in named]:
            raise ValueError(f"links has the label {label!r}: each must be a text of its own.")
    return [Curve(None, k, {}, recipe_of(f"links[{k!r}]", link)) for k, link in links.items()]
