"""The fixes that changed a study's numbers, so that no result holds some from before and after."""

from collections.abc import Collection

from ...scenario.scenario import Scenario

#: Release 0.1 is revision 1, and release 0.2 revision 2.
REVISION = 3


def changed_since(revision: int, scenario: Scenario | None, curves: Collection[str]) -> str | None:
    """Why this scenario's error rates are no longer those of that revision, if they are not."""
    has_reference = any(" perfect" in label for label in curves)
    if revision < 3 and has_reference and scenario and scenario.backoff_db is not None:
        return "a perfect-CSI reference now knows what an amplifier makes of the pilot"
    if revision >= 3 or scenario is None:
        return None

    if scenario.channel.startswith("CDL") and (scenario.max_doppler or revision < 2):
        return "a CDL now takes its Doppler from a terminal that moves on the ground"
    if scenario.pilot == "superimposed":
        return "the receivers now make better use of a superimposed pilot"
    is_tracked = any(" iterative" in label or " turbo" in label for label in curves)
    if scenario.pilot == "impulse" and scenario.doppler_guard is not None and is_tracked:
        return "the iterative receiver now makes better use of a pilot with a partial guard"
    from ...receiver.model.channel import is_long  # late, as it loads TensorFlow

    prior = scenario.prior()
    if revision < 2 and prior.l_min < 0:
        return "the taps, the default frame and the receiver's prior now follow the real delays"
    has_timing = any(not x.startswith("ofdm ") and " perfect" not in x for x in curves)
    if (revision < 2 or has_timing) and is_long(scenario.grid(), prior.num_taps):
        return "on a channel this long, the receiver now finds the timing in another way"
    return None


def search_changed_since(revision: int, *_: object) -> str | None:
    """The same for crossings, which any revision changes: a search goes by the very frames."""
    return None if revision == REVISION else "this one draws other frames and searches another way"
