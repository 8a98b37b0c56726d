"""The [packet] table of link.toml."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import gammainccinv

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_TONES, MAX_TRAINING_SAMPLES, MAX_TRAINING_SYMBOLS, check_size
from jaxrx.link import Link, Placement
from jaxrx.storage.documents import Table
from jaxrx.waveforms import Layout, Waveform
from jaxrx.waveforms.length_header import LengthFraming
from jaxrx.waveforms.waveform import MOST_CLOCK_OFFSET

_BESIDE = 1.25  # a real link's receiver keeps at least so many times the tones of its band
_DETECTABLE = 1.45  # the least energy of a clean preamble over the threshold that noise sets


class PacketTable(Table):
    """How a link's OFDM symbols make up packets. With a `band`, the signal is real."""

    sample_rate: Annotated[float, Field(gt=0)]
    band: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    kept_tones: int | None = None
    check: str = "crc32"
    max_payload: int = 1500
    header_symbols: int | None = None
    frequency_offset: Annotated[float, Field(ge=0)] | None = None
    clock_offset: Annotated[float, Field(ge=0, le=MOST_CLOCK_OFFSET)] = 1e-4

    def build(self, name: str, arguments: dict[str, Any]) -> Waveform:
        """The link, from the other tables as `arguments` of `Link`."""
        if arguments["data_symbols"] is not None:
            raise InputError("a packet's length sets its OFDM symbols; leave out data_symbols")
        check_size("the number of tones", size := arguments["tones"], MAX_TONES, least=2)
        _check_training_size(arguments["training"], size + arguments["cyclic_prefix"])
        kept = None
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
        link = Link(**arguments)
        _check_training(link)
        framing = LengthFraming(
            link,
            self.sample_rate,
            check=self.check.strip().lower().replace("-", ""),
            max_payload=self.max_payload,
            header_symbols=self.header_symbols,
        )
        waveform = Waveform(
            link,
            self.sample_rate,
            real=self.band is not None,
            framing=framing,
            frequency_offset=self.frequency_offset,
            clock_offset=self.clock_offset,
            kept_tones=kept,
            name=name,
        )
        _check_detectable(waveform.layout)
        return waveform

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


def _check_training(link: Link) -> None:
    grid = link.grid
    if grid.training_symbols < 2:
        raise InputError("a packet's preamble needs two training symbols or more; raise training")
    if not (grid.training.any(axis=0) | grid.is_null).all():
        raise InputError("a packet's training symbols must together use every tone but the nulls")


def _check_training_size(training: Any, period: int) -> None:
    count = training if isinstance(training, int) else len(training)
    if count > (most := max(min(MAX_TRAINING_SYMBOLS, MAX_TRAINING_SAMPLES // max(period, 1)), 2)):
        raise InputError(
            f"{count:,} are too many training symbols: the search for a packet allows {most:,} "
            "of this length; lower ofdm.training"
        )


def _check_detectable(layout: Layout) -> None:
    """Refuse a preamble that has too few degrees of freedom to be told from noise."""
    share, group = len(layout.used) / layout.tones, max(round(layout.prefix / 4), 1)
    paths = max((math.ceil(layout.prefix / group) + 1) * group * share, 1)
    needed = math.ceil(_DETECTABLE * gammainccinv(paths, 1e-10) / (layout.period * share))
    if layout.training < needed:
        raise InputError(
            f"{layout.training} training symbols on {len(layout.used)} tones are too few to find a "
            f"packet by; raise ofdm.training to {math.ceil(1.5 * needed)}, or use more tones"
        )
