"""The curves that the arguments of a sweep ask for."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sionna.phy.channel import ChannelModel

from ..core import checks
from ..core.names import MAIN_WAVEFORMS, WAVEFORMS
from ..core.progress import notify
from ..core.stored import StoredPart
from ..scenario.scenario import Scenario, labelled, stored
from ..scenario.unused import tell_unused
from .engine.job import Recipe, recipe_of
from .records.results import varied_words

DEFAULT_RECEIVERS = ("iterative", "perfect")
ROLES = "OFDM's receivers are named by ofdm_receivers"


class Curve(NamedTuple):
    waveform: str | None  #: `None` for a user's link, which tells it once it is built
    receiver: str
    varied: dict[str, Any]  #: with a label for each object
    recipe: Recipe
    scenario: Scenario | None = None

    @property
    def parts(self) -> dict[str, Any]:
        """The config behind each of those labels."""
        values = (stored(getattr(self.scenario, name)) for name in self.varied)
        return {part.label: part.config for part in values if isinstance(part, StoredPart)}

    def in_order(self, names: Sequence[str]) -> "Curve":
        """With these of its varied fields first, as a folder's other curves have them."""
        first = {name: self.varied[name] for name in names if name in self.varied}
        return self._replace(varied=first | self.varied)


def _names(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(dict.fromkeys(value))


def variants(scenario: Scenario, vary: Any) -> list[tuple[dict[str, Any], Scenario]]:
    """Each combination of the varied values, as the scenario stores them, and that scenario."""
    if not isinstance(vary, Mapping):
        raise ValueError(f"vary={vary!r} must be a dict, such as {{'phase_noise': [0, 3000]}}.")
    for name, values in vary.items():
        checks.choice("vary", name, Scenario.fields())
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise ValueError(f"vary[{name!r}]={values!r} must be a list of at least one value.")
        _check_labels(name, values)
    found = {}
    for values in itertools.product(*vary.values()):
        changed = scenario.replace(**dict(zip(vary, values, strict=True)))
        varied = {name: labelled(getattr(changed, name)) for name in vary}
        found[*varied_words(varied),] = varied, changed
    return list(found.values())


def _check_labels(name: str, values: Sequence[Any]) -> None:
    """Without a config, two models may differ in a way that their labels do not show."""
    models = {id(x): x for x in values if isinstance(x, ChannelModel)}.values()
    labels = [part.label for part in map(stored, models) if part.config is None]
    for label in (label for label in labels if labels.count(label) > 1):
        raise ValueError(
            f"vary[{name!r}] has two objects with the same settings, {label}: list each once, or "
            "give each an attribute that tells it from the other."
        )


def asked_waveforms(waveforms: Any, names: Mapping[str, Any]) -> list[str]:
    """`names` has the receivers of each role. Naming those asks for the role's first waveform."""
    listed = [] if waveforms is None else _names(waveforms)
    asked = [checks.choice("waveform", name, WAVEFORMS) for name in listed]
    for role, receivers in names.items():
        own = [name for name, listing in WAVEFORMS.items() if listing.role == role]
        if receivers is not None and not set(own) & set(asked):
            if waveforms is None or len(own) == 1:
                asked.append(own[0])
            else:
                notify(f"{role}s={receivers!r} draws no curve of {', '.join(listed)}: {ROLES}.")
    return asked or ([MAIN_WAVEFORMS[0]] if waveforms is None else [])


def named_curve(scenario: Scenario, waveform: str, receiver: str, varied: dict[str, Any]) -> Curve:
    checks.choice(WAVEFORMS[waveform].role, receiver, WAVEFORMS[waveform].receivers)
    recipe = partial(scenario.link, f"{waveform}-{receiver}")
    return Curve(waveform, receiver, varied, recipe, scenario)


def named_curves(
    scenario: Scenario, waveforms: Any, names: Mapping[str, Any], vary: Any
) -> list[Curve]:
    curves, asked = [], asked_waveforms(waveforms, names)
    for (varied, s), waveform in itertools.product(variants(scenario, vary), asked):
        tell_unused(s, asked)
        role = WAVEFORMS[waveform].role
        receivers = getattr(s, role, DEFAULT_RECEIVERS) if names[role] is None else names[role]
        curves += [named_curve(s, waveform, name, varied) for name in _names(receivers)]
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
