"""The fixes that changed a link's numbers, so that no curve holds points from before and after."""

from ..receiver.model.channel import is_long
from .scenario import Scenario

#: Release 0.1 is revision 1.
REVISION = 2


def changed_since(revision: int, scenario: Scenario) -> str | None:
    """Why this scenario's numbers are no longer those of that revision, if they are not."""
    if revision >= 2:
        return None
    prior = scenario.prior()
    if scenario.channel.startswith("CDL"):
        return "a CDL now takes its Doppler from the moving terminal's angles"
    if prior.l_min < 0:
        return "the taps, the default frame and the receiver's prior now follow the real delays"
    if is_long(scenario.grid(), prior.num_taps):
        return "a channel this long now has a receiver and a default frame of its own"
    return None
