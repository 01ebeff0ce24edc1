"""OTFS in a scenario."""

from ..delay_doppler import DelayDopplerWaveform
from .link import OTFSLink


class OTFS(DelayDopplerWaveform):
    link_class = OTFSLink


WAVEFORM = OTFS()
