"""The [channel] table of link.toml."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, NonNegativeFloat, PositiveFloat, Tag

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TONES, check_size
from jaxrx.link import Channel, FadingChannel, FrequencyOffset, Multipath
from jaxrx.link.multipath import check_length
from jaxrx.storage.documents import Table
from jaxrx.storage.packet import PacketTable
from jaxrx.storage.powerline import PowerlineTable

ComplexValue = Annotated[
    Annotated[float, Tag("<real>")]
    | Annotated[list[float], Field(min_length=2, max_length=2), Tag("<parts>")],
    Discriminator(lambda value: "<parts>" if isinstance(value, list) else "<real>"),
]

_STILL = "fading", "taps", "taps_known", "powerline"
_MOVING = "power_delay_profile", "doppler_spread", "doppler_spectrum"


def as_complex(values: list[ComplexValue] | None) -> list[complex] | None:
    """Numbers, from numbers or pairs of a real and an imaginary part."""
    if values is None:
        return None
    return [complex(*value) if isinstance(value, list) else complex(value) for value in values]


class ChannelTable(Table):
    """Taps that hold or that move, and an offset of the carrier. Frequencies are in Hz."""

    power_delay_profile: list[float] | None = None
    fading: str | None = None
    taps: list[ComplexValue] | None = None
    taps_known: bool = False
    powerline: PowerlineTable | None = None
    name: str | None = None
    doppler_spread: NonNegativeFloat | None = None
    doppler_spectrum: str = "gaussian"
    frequency_offset: NonNegativeFloat = 0.0
    sample_rate: PositiveFloat | None = None

    def build(self, ofdm: dict[str, Any], packet: PacketTable | None) -> Channel:
        """The channel of the link with these `ofdm` arguments, and with this [packet] table."""
        check_size("the number of tones", ofdm["tones"], MAX_TONES, least=2)
        check_size("cyclic_prefix", ofdm["cyclic_prefix"], ofdm["tones"], least=0)
        longest = min(ofdm["cyclic_prefix"] + 1, ofdm["tones"])
        moves = self.name is not None or self.doppler_spread is not None
        if packet is not None:
            self._refuse("[packet] sets it", "sample_rate", "frequency_offset")
        elif not (moves or "frequency_offset" in self.model_fields_set):
            self._refuse("nothing here is in Hz", "sample_rate")
        channel = self._moving(packet, longest) if moves else self._still(ofdm, packet, longest)
        if not self.frequency_offset:
            return channel
        return FrequencyOffset(channel, largest=self.frequency_offset, sample_rate=self._rate(None))

    def _moving(self, packet: PacketTable | None, longest: int) -> Channel:
        self._refuse("this channel has Rayleigh taps that move", *_STILL)
        if self.name is not None:
            self._refuse("channel.name sets it", *_MOVING)
            return FadingChannel.named(self.name.strip().lower(), sample_rate=self._rate(packet))
        profile = [1.0] if self.power_delay_profile is None else self.power_delay_profile
        check_length(len(profile), longest)
        return FadingChannel(
            profile,
            doppler_spread=self.doppler_spread or 0.0,
            sample_rate=self._rate(packet),
            doppler_spectrum=self.doppler_spectrum.strip().lower(),
        )

    def _still(self, ofdm: dict[str, Any], packet: PacketTable | None, longest: int) -> Channel:
        self._refuse("there is no channel.doppler_spread", "doppler_spectrum")
        if self.powerline and self.taps is not None:
            raise InputError("channel.powerline makes the taps; leave out channel.taps")
        taps = self.powerline.taps(ofdm, packet) if self.powerline else as_complex(self.taps)
        is_detuned = "frequency_offset" in self.model_fields_set
        if self.power_delay_profile is None and taps is None and not is_detuned:
            raise InputError("the key channel.power_delay_profile is missing; add it, or taps")
        fading = self.fading and self.fading.strip().lower()
        if packet is not None and (fading == "symbol" or self.taps_known):
            raise InputError(
                "a packet has one channel, which the receiver estimates; "
                "leave out channel.fading and channel.taps_known"
            )
        if (packet is not None or self.frequency_offset) and self.power_delay_profile and not taps:
            fading = fading or "frame"
        return Multipath.of(self.power_delay_profile, fading, taps, self.taps_known, longest)

    def _rate(self, packet: PacketTable | None) -> float:
        rate = self.sample_rate if packet is None else packet.sample_rate
        if rate is None:
            raise InputError("the key channel.sample_rate is missing; add the link's, in Hz")
        return rate

    def _refuse(self, reason: str, *keys: str) -> None:
        if given := [key for key in keys if key in self.model_fields_set]:
            raise InputError(f"leave out channel.{given[0]}: {reason}")
