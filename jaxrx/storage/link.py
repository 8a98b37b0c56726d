"""link.toml: the description of a link that a person writes."""

import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.common.limits import MAX_FRAME_TONES, check_size
from jaxrx.link import LINK_PRESETS, Constellation, Grid, Link, Placement
from jaxrx.storage.channel import ChannelTable, ComplexValue, as_complex
from jaxrx.storage.code import CodeTable
from jaxrx.storage.documents import Document, Table, preset_or_file, read_toml
from jaxrx.storage.packet import PacketTable
from jaxrx.waveforms import Waveform
from jaxrx.waveforms.wifi import wifi_a, wifi_p

_PRESET_FILES = Path(__file__).with_name("presets")
_PACKET_CODE = CodeTable(polynomials=["133", "171"])
_PACKET_TRAINING = 4


def load_link(source: PathLike) -> Link | Any:
    """The link in a TOML file, or a preset.

    Args:
        source: a path, or the name of a preset.

    Returns:
        A `Link`, as for ``paper-plc``, ``paper-flat`` and ``paper-coded``; or a `Waveform`, for the
        other presets, such as ``wifi-a``, and for a file with a ``[packet]`` table.

    Raises:
        InputError: if there is no such file or preset, or a key is wrong.

    >>> load_link("paper-plc").bits_per_frame
    322
    """
    return preset_or_file(source, "link", _PRESETS, _read_link)


def link_file(source: PathLike) -> Path | None:
    """The file that `load_link` reads for this source, or None if there is none."""
    is_preset = isinstance(source, str) and source.lower() in _PRESETS
    path = _PRESET_FILES / f"{str(source).lower()}.toml" if is_preset else Path(source)
    return path if path.is_file() else None


def _read_link(path: Path) -> Link | Waveform:
    return parse_link(read_toml(path), path)


def parse_link(content: Any, path: Path) -> Link | Waveform:
    """The link that these tables describe, as the content of the file `path`."""
    with naming(path):
        return _LinkFile.parse(content).build(path)


_PRESETS: dict[str, Callable[[], Link | Waveform]] = {
    **LINK_PRESETS,
    "wifi-a": cache(wifi_a),
    "wifi-p": cache(wifi_p),
    **{path.stem: cache(partial(_read_link, path)) for path in sorted(_PRESET_FILES.iterdir())},
}


class _Placement(Table):
    count: int
    placement: str = Placement.placement
    seed: int = Placement.seed


_Tones = Annotated[
    Annotated[list[int], Tag("<bins>")] | Annotated[_Placement, Tag("<rule>")],
    Discriminator(lambda value: "<rule>" if isinstance(value, dict) else "<bins>"),
]
_Training = Annotated[
    Annotated[int, Tag("<count>")] | Annotated[list[list[ComplexValue]], Tag("<symbols>")],
    Discriminator(lambda value: "<symbols>" if isinstance(value, list) else "<count>"),
]
_Tone = Annotated[
    Annotated[Literal["data"], Tag("<data>")] | Annotated[ComplexValue, Tag("<known>")],
    Discriminator(lambda value: "<data>" if isinstance(value, str) else "<known>"),
]


class _Ofdm(Table):
    tones: int
    cyclic_prefix: int = 0
    modulation: str = "qam4"
    nulls: _Tones = Field(default_factory=list)
    pilots: _Tones = Field(default_factory=list)
    pilot_values: list[ComplexValue] | None = None
    pilot_shift: int = 0
    pilot_signs: list[int] = [1]  # noqa: RUF012
    training: _Training = 0
    data_symbols: int | None = None
    points: list[ComplexValue] | None = None
    levels: Annotated[list[list[float]], Field(min_length=1, max_length=2)] | None = None
    grid: Annotated[list[list[_Tone]], Field(min_length=1)] | None = None

    def arguments(self) -> dict[str, Any]:
        """The table as arguments of `Link`."""
        arguments = {key: value for key, value in self if key not in ("points", "levels", "grid")}
        arguments |= {
            "modulation": self._constellation(),
            "nulls": _tones(self.nulls),
            "pilots": _tones(self.pilots),
            "pilot_values": as_complex(self.pilot_values),
            "training": self.training
            if isinstance(self.training, int)
            else list(map(as_complex, self.training)),
        }
        if self.grid is None:
            return arguments
        return arguments | {"grid": self._grid(self.grid), "data_symbols": None}

    def _constellation(self) -> Constellation | str:
        if len(given := sorted(self.model_fields_set & {"modulation", "points", "levels"})) > 1:
            raise InputError(f"ofdm.{given[0]} and ofdm.{given[1]} say the same thing; keep one")
        if self.points is not None:
            return Constellation.from_points(np.array(as_complex(self.points)))
        if self.levels is not None:
            return Constellation.from_levels(*map(np.array, self.levels))
        return _modulation(self.modulation)

    def _grid(self, rows: list[list[Any]]) -> Grid:
        for number, row in enumerate(rows):
            if len(row) != self.tones:
                raise InputError(
                    f"ofdm.grid[{number}] has {len(row)} entries; give one for each of the "
                    f"{self.tones} tones"
                )
        is_data = np.array([[tone == "data" for tone in row] for row in rows], bool)
        known = np.array(
            [as_complex([0 if tone == "data" else tone for tone in row]) for row in rows]
        )
        if len(rows) == 1:
            symbols = 1 if self.data_symbols is None else self.data_symbols
            check_size("ofdm.data_symbols", symbols, MAX_FRAME_TONES // max(self.tones, 1))
            return Grid.from_arrays(known[0], is_data.repeat(symbols, axis=0))
        if self.data_symbols is not None:
            raise InputError("ofdm.grid has a row for each OFDM symbol; leave out data_symbols")
        return Grid.from_arrays(known, is_data)


class _LinkFile(Document):
    FORMAT = "jaxrx.link"
    VERSION = 2

    ofdm: _Ofdm
    channel: ChannelTable | None = None
    code: CodeTable | None = None
    packet: PacketTable | None = None

    def build(self, path: Path) -> Link | Waveform:
        arguments = self.ofdm.arguments()
        if self.channel:
            arguments["channel"] = self.channel.build(arguments, self.packet)
        if self.packet is None:
            return Link(**arguments, **(self.code.arguments(path.parent) if self.code else {}))
        if self.ofdm.grid is not None:
            raise InputError(
                "a packet's length sets its grid; give pilots, and leave out ofdm.grid"
            )
        code = self.code or _PACKET_CODE
        if code.dimension is not None and code.standard is None:
            raise InputError("a packet's length sets its code's; leave out code.dimension")
        if code.polynomials is not None:
            code = code.model_copy(update={"dimension": 8})
        if "training" not in self.ofdm.model_fields_set:
            arguments["training"] = _PACKET_TRAINING
        return self.packet.build(path.stem, arguments | code.arguments(path.parent))


def _tones(given: list[int] | _Placement) -> list[int] | Placement:
    if isinstance(given, list):
        return given
    return Placement(given.count, given.placement.strip().lower(), given.seed)


def _modulation(name: str) -> str:
    """Our name for a modulation, however the field spells it.

    >>> [_modulation(name) for name in ("16-QAM", "QPSK", "8PSK", "qam64")]
    ['qam16', 'qam4', 'psk8', 'qam64']
    """
    plain = re.sub(r"[\s_-]", "", name.lower())
    return "qam4" if plain == "qpsk" else re.sub(r"^(\d+)(qam|psk)$", r"\2\1", plain)
