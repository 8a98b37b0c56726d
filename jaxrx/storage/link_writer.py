"""Writing a link.toml, as training does for the link that it has learned."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
from scipy import sparse

from jaxrx.codes import ConvolutionalCode, LDPCCode
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, replacing
from jaxrx.link import Link, Multipath
from jaxrx.link.pattern import training_symbols
from jaxrx.storage.code import CodeTable
from jaxrx.storage.documents import read_toml
from jaxrx.storage.link import parse_link

Tables = dict[str, Any]

_VERSION = 2
_WIDTH = 100  # of a line, beyond which a list is broken


def save_link(path: PathLike, link: Link, *, like: PathLike | None = None) -> None:
    """Write a link of aligned frames as a file that `load_link` and the commands read.

    An LDPC code that has no name is written beside it, with the suffix ``.alist``. Sensors are no
    part of a link file.

    Args:
        path: The TOML file to write.
        link: The link, such as ``training.link``.
        like: A link file whose ``[channel]`` and ``[code]`` are copied. It is needed for a channel
            that moves, and for a code that was shortened or punctured.

    Raises:
        InputError: If a file cannot describe one of the link's parts. Nothing is then written.
    """
    path = Path(path)
    tables = link_tables(link, path, like)
    if like is None and "alist" in tables.get("code", {}):
        with replacing(path.with_suffix(".alist")) as temporary:
            temporary.write_text(_alist(link.code.matrix()), encoding="utf-8")  # type: ignore[union-attr]
    with replacing(path) as temporary:
        temporary.write_text(_toml(tables), encoding="utf-8")


def link_tables(link: Link, path: Path, like: PathLike | None = None) -> Tables:
    """What `save_link` would write to `path`, checked by reading it back."""
    if not isinstance(link, Link):
        raise InputError(f"save_link writes a link of aligned frames, not a {type(link).__name__}")
    if like is None:
        rest = {"channel": _channel(link), "code": _code(link, path)}
    else:
        given = {key.strip().lower(): table for key, table in read_toml(like).items()}
        rest = _relocated({key: given.get(key) for key in ("channel", "code")}, Path(like), path)
    ofdm = {"tones": link.tones, "cyclic_prefix": link.cyclic_prefix}
    tables: Tables = {"format": "jaxrx.link", "version": _VERSION}
    tables |= {"ofdm": ofdm | _constellation(link) | _grid(link)}
    tables |= {key: table for key, table in rest.items() if table}
    if like is None and "alist" in tables.get("code", {}):  # which is not written yet
        again = Link.from_parts(link.grid, link.constellation, channel=None, code=link.code)
    else:
        again = parse_link(tables, path).frame
    if not eqx.tree_equal(again.code, link.code):
        raise InputError(f"the link's code is not that of {like}; leave out like")
    if not eqx.tree_equal(again.interleaver, link.interleaver):
        raise _cannot("an interleaver of your own")
    return tables


def _cannot(what: str, remedy: str = "") -> InputError:
    return InputError(
        f"a link file cannot be written for {what}; {remedy}define the link in a Python file, "
        "which the commands take as FILE.py:NAME"
    )


def _constellation(link: Link) -> Tables:
    constellation = link.constellation
    if constellation.is_standard:
        return {"modulation": constellation.name}
    table = np.asarray(getattr(constellation, "table", constellation.points))
    return {"levels" if table.ndim == 2 else "points": _numbers(table)}


def _grid(link: Link) -> Tables:
    grid, plan = link.grid, link.grid.plan
    if grid.fingerprint is not None:
        known, is_data = np.atleast_2d(grid.known_symbols, grid.is_data)
        rows = [
            ["data" if has_data else value for has_data, value in zip(*row, strict=True)]
            for row in zip(is_data, _numbers(known), strict=True)
        ]
        return ({"data_symbols": grid.symbols} if grid.is_uniform else {}) | {"grid": rows}
    count = grid.training_symbols
    usual = training_symbols(count, plan)
    keys = {
        "nulls": list(plan.nulls),
        "pilots": list(plan.pilots),
        "pilot_values": _numbers(plan.pilot_values),
        "pilot_shift": grid.pilot_shift,
        "pilot_signs": grid.pilot_signs != (1,) and list(grid.pilot_signs),
        "training": count if np.array_equal(grid.training, usual) else _numbers(grid.training),
        "data_symbols": link.code is None and grid.data_symbols,
    }
    return {key: value for key, value in keys.items() if value}


def _channel(link: Link) -> Tables:
    channel = link.channel
    if type(channel) is not Multipath:
        raise _cannot(f"a {type(channel).__name__}", "pass its link file as like, or ")
    if channel == Multipath():
        return {}
    if channel.powers is None:
        return {"taps": _numbers(channel.taps), "taps_known": True}
    return {"power_delay_profile": list(channel.powers)} | channel.settings()


def _code(link: Link, path: Path) -> Tables:
    code, decoder = link.code, link.decoder
    if code is None:
        return {}
    if isinstance(code, ConvolutionalCode):
        octal = {"polynomials": [f"{each:o}" for each in code.polynomials]}
        pattern = {"puncturing": list(map(list, code.puncturing))} if code.puncturing else {}
        return {"dimension": code.dimension} | octal | pattern
    if not isinstance(code, LDPCCode):
        raise _cannot(f"a {type(code).__name__}")
    decoding = {key: getattr(decoder, key) for key in ("iterations", "rule", "schedule")}
    if decoding["schedule"] is None:  # which TOML cannot spell
        del decoding["schedule"]
    for keys in _named_codes(code):
        with suppress(InputError):
            if eqx.tree_equal(CodeTable(**keys).arguments(path.parent)["code"], code):
                return keys | decoding
    if code.rate_matching is not None or decoding.get("schedule") == "layered":
        raise _cannot("this LDPC code and decoder", "pass its link file as like, or ")
    return {"alist": path.with_suffix(".alist").name} | decoding


def _named_codes(code: LDPCCode) -> Iterator[Tables]:
    """The codes of this size that a few keys give."""
    if code.lifting == 1:
        yield {"length": code.length, "rate": code.rate}
    else:
        for standard in ("5g-nr", "802.11n", "802.16e"):
            yield {"standard": standard, "dimension": code.dimension, "length": code.length}


def _relocated(value: Any, old: Path, new: Path) -> Any:
    """With the names of files, which count from a link file's folder, as seen from the `new`."""
    if isinstance(value, dict):
        return {key: _relocated(item, old, new) for key, item in value.items()}
    if isinstance(value, str) and (old.parent / value).is_file():
        return Path(os.path.relpath(old.parent / value, new.parent)).as_posix()
    return value


def _numbers(values: Any) -> Any:
    """Nested lists with [real, imaginary] for a complex value, in the fewest exact digits."""
    if np.ndim(values):
        return [_numbers(each) for each in values]
    real, imaginary = float(str(np.real(values))), float(str(np.imag(values)))
    return [real, imaginary] if imaginary else real


def _toml(tables: Mapping[str, Any], name: str = "") -> str:
    inner = {key: value for key, value in tables.items() if isinstance(value, dict)}
    lines = [f"{key} = {_wrapped(value)}\n" for key, value in tables.items() if key not in inner]
    lines += [f"\n[{name}{key}]\n{_toml(table, f'{name}{key}.')}" for key, table in inner.items()]
    return "".join(lines)


def _wrapped(value: Any, indent: str = "") -> str:
    """These values are spelled alike in JSON and TOML."""
    if len(text := json.dumps(value, ensure_ascii=False)) < _WIDTH or not isinstance(value, list):
        return text
    lines = [""]
    for item in (f"{_wrapped(item, indent + '  ')}," for item in value):
        if lines[-1] and len(lines[-1]) + len(item) > _WIDTH - 6:
            lines.append("")
        lines[-1] += f" {item}"
    return "".join(["[\n", *(f"{indent} {line}\n" for line in lines), f"{indent}]"])


def _alist(matrix: sparse.csr_array) -> str:
    lists = [np.split(by.indices + 1, by.indptr[1:-1]) for by in (matrix.tocsc(), matrix)]
    degrees = [list(map(len, each)) for each in lists]
    lines = [matrix.shape[::-1], map(max, degrees), *degrees, *lists[0], *lists[1]]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)
