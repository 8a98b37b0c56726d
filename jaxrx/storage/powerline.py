"""The [channel.powerline] table of link.toml."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TAPS, check_size
from jaxrx.link import TonePlan
from jaxrx.link.powerline import multipath_response, taps_for
from jaxrx.storage.documents import Table
from jaxrx.storage.packet import PacketTable


class PowerlineTable(Table):
    """Paths along a cable. The defaults are made up, and put a notch in the CENELEC A band."""

    lengths: Annotated[list[PositiveFloat], Field(min_length=1, max_length=100)] = Field(
        default_factory=lambda: [300.0, 1100.0, 2600.0, 3700.0]
    )
    gains: list[float] = Field(default_factory=lambda: [0.5, 0.3, -0.45, 0.25])
    attenuation: Annotated[list[NonNegativeFloat], Field(min_length=3, max_length=3)] = Field(
        default_factory=lambda: [1e-4, 1.5e-9, 1.0]
    )
    speed: PositiveFloat = 1.5e8
    sample_rate: PositiveFloat | None = None
    centre: NonNegativeFloat | None = None

    def taps(self, ofdm: dict[str, Any], packet: PacketTable | None) -> list[complex]:
        """For the link of these `ofdm` arguments."""
        if len(self.gains) != len(self.lengths):
            raise InputError(
                f"channel.powerline has {len(self.lengths)} lengths and {len(self.gains)} gains; "
                "give both, with one of each for a path"
            )
        size, is_real = ofdm["tones"], bool(packet and packet.band)
        needed = {"sample_rate": packet is None, "centre": not is_real}
        for key, is_needed in needed.items():
            if is_needed and getattr(self, key) is None:
                raise InputError(f"the key channel.powerline.{key} is missing; add it, in Hz")
            if not is_needed and getattr(self, key) is not None:
                raise InputError(f"[packet] already sets channel.powerline.{key}; leave it out")
        if packet is not None and is_real:
            bins = packet.inside(size)
        else:
            used = np.flatnonzero(TonePlan.place(size, ofdm["nulls"], ofdm["pilots"], None).energy)
            bins = (used + size // 2) % size - size // 2
        check_size("cyclic_prefix", ofdm["cyclic_prefix"], size, least=0)
        rate = packet.sample_rate if packet else self.sample_rate or 0
        frequencies = (self.centre or 0) + bins * rate / size
        with np.errstate(all="ignore"):
            response = multipath_response(
                frequencies, self.lengths, self.gains, self.attenuation, self.speed
            )
        count = min(ofdm["cyclic_prefix"] + 1, size, MAX_TAPS)
        return taps_for(response, bins, size, count, is_real).tolist()
