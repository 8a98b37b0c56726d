"""The [packet] table of link.toml."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TONES, check_size
from jaxrx.link import Link, Placement
from jaxrx.packets.formats.custom import CustomLink, layout_of
from jaxrx.storage.documents import Table

_BESIDE = 1.25  # a real link's receiver keeps at least so many times the tones of its band
_MOST_CLOCK_OFFSET = 5e-3


class PacketTable(Table):
    """How a link's OFDM symbols make up packets. With a `band`, the signal is real."""

    sample_rate: Annotated[float, Field(gt=0)]
    band: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    kept_tones: int | None = None
    check: str = "crc32"
    max_payload: int = 1500
    header_symbols: int | None = None
    frequency_offset: Annotated[float, Field(ge=0)] | None = None
    clock_offset: Annotated[float, Field(ge=0, le=_MOST_CLOCK_OFFSET)] = 1e-4

    def build(self, name: str, arguments: dict[str, Any]) -> CustomLink:
        """The link, from the other tables as `arguments` of `Link`."""
        if arguments["data_symbols"] is not None:
            raise InputError("a packet's length sets its OFDM symbols; leave out data_symbols")
        check_size("the number of tones", size := arguments["tones"], MAX_TONES, least=2)
        spacing, kept = self.sample_rate / size, None
        if self.band is not None:
            inside = self.inside(size)
            arguments = arguments | {"nulls": _with_outside(arguments["nulls"], inside, size)}
            usual = min(-(-int(_BESIDE * len(inside)) // 32) * 32, size // 2)
            kept = usual if self.kept_tones is None else self.kept_tones
        unused = "frequency_offset" if self.band else "kept_tones"
        if getattr(self, unused) is not None:
            raise InputError(
                f"packet.{unused} is for a link {'without' if self.band else 'with'} a band"
            )
        offset = spacing / 2 if self.frequency_offset is None else self.frequency_offset
        if offset > 8 * spacing:
            raise InputError(
                f"packet.frequency_offset is {offset:g} Hz; the limit is 8 tones, {8 * spacing:g}"
            )
        link = Link(**arguments)
        layout = layout_of(
            link,
            self.sample_rate,
            kept=kept,
            frequency_offset=offset,
            clock_offset=self.clock_offset,
        )
        return CustomLink(
            name,
            link,
            layout,
            check=self.check.strip().lower().replace("-", ""),
            max_payload=self.max_payload,
            header_symbols=self.header_symbols,
        )

    def inside(self, size: int) -> np.ndarray:
        """The bins of the band."""
        assert self.band is not None
        low, high = self.band
        frequencies = np.arange(size) * self.sample_rate / size
        inside = np.flatnonzero((frequencies >= low) & (frequencies <= high))
        if not (0 < low < high < self.sample_rate / 2 and len(inside) > 1):
            raise InputError(
                f"packet.band is {low:g} to {high:g} Hz; give a low and then a high frequency, "
                f"above 0 and below {self.sample_rate / 2:g} Hz, with two tones or more between"
            )
        return inside


def _with_outside(nulls: list[int] | Placement, inside: np.ndarray, size: int) -> list[int]:
    """The `nulls`, which a rule places `inside` the band, and all the bins outside it."""
    if isinstance(nulls, Placement):
        if nulls.placement == "sideband":
            raise InputError("the band already sets the null tones at the sides; narrow it instead")
        check_size("the number of null tones", nulls.count, len(inside) - 1, least=0)
        nulls = nulls.choose(inside, size).tolist()
    return sorted(set(range(size)) - set(inside.tolist()) | set(nulls))
