"""Sample rates and units of time, as headers and attributes state them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from jaxrx.captures.formats.axis import reciprocal

_SECOND = r"(?:s|secs?|seg|sek|se[ckg][ou]nd\w{0,2}|с|сек\w{0,4}|秒|초)"
_PREFIXES = {
    "": 1.0,
    "m|mill?i|м|милли|毫|ミリ|밀리": 1e-3,
    "u|μ|mi[ck]ro|мк|микро|微|マイクロ|마이크로": 1e-6,
    "n|nano|н|нано|纳|納|奈|ナノ|나노": 1e-9,
    "p|pi[ck]o|п|пико|皮|ピコ": 1e-12,
}
_SECONDS = {f"(?:{prefix}){_SECOND}": size for prefix, size in _PREFIXES.items()} | {
    r"min|mins|minut\w{1,2}": 60.0,
    r"h|hours?": 3600.0,
}
_CODE_PAGES = ("cp1251", "cp850", "gbk", "cp932", "cp949", "big5")
_HERTZ = re.compile(r"([kmg]?)(?:hz|sps|(?:s|sa|samples?|pts)/s(?:ec)?)")
_RATE = re.compile(r"fs|sr|s?rate|(?:samp|sample|sampling|scan|abtast)(?:rate|freq|frequency)")
_INTERVAL = re.compile(
    r"dt|ts|[xt]inc|xdelta|delta[xt]|tinterval|hresolution|abtastintervall"
    r"|(?:x|wf|time|horizontal)?increment|(?:sampl(?:e|ing)|time)(?:interval|period|step)"
)
_LONGEST_INTERVAL = 1e7  # a larger "ts" is a timestamp


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, in any of several languages and code pages.

    >>> seconds_in("µs"), seconds_in("Millisekunden"), seconds_in("V")
    (1e-06, 0.001, None)
    """
    spellings = [unit]
    for code_page in () if unit.isascii() else _CODE_PAGES:
        with suppress(UnicodeError):
            spellings.append(unit.encode("cp1252").decode(code_page))
    for spelling in spellings:
        for pattern, size in _SECONDS.items():
            if re.fullmatch(pattern, spelling.strip(" .").casefold()):
                return size
    return None


def hertz_in(unit: str) -> float | None:
    """The size of a unit of frequency."""
    match = _HERTZ.fullmatch(unit.strip().casefold())
    return {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}[match[1]] if match else None


def split_unit(label: str) -> tuple[str, str]:
    """A label's name and its unit, which may be empty.

    >>> split_unit("Time (ms)"), split_unit("t/µs"), split_unit("fs_kHz")
    (('Time', 'ms'), ('t', 'µs'), ('fs', 'kHz'))
    """
    if match := re.fullmatch(r"(.*?)\s*[(\[{<（](?:in )?([^(\[]*)[)\]}>）]\W*", label):
        return match[1], match[2].strip()
    match = re.fullmatch(r"(.*?)(?:\s+in\s+|[\s_/,.-]+|(?<=[a-z]{2})(?=[A-Z]))([^\s_/,-]+)", label)
    if match and (seconds_in(match[2]) or hertz_in(match[2])):
        return match[1], match[2]
    return label, ""


def stated_rate(settings: Iterable[tuple[str, float, str]]) -> tuple[float | None, str]:
    """The sample rate among settings (label, value, unit), and a note on where it came from."""
    found: dict[str, float] = {}
    for label, value, unit in settings:
        name, label_unit = split_unit(label.strip(" :=#%"))
        key, unit = re.sub(r"[\W_]", "", name).casefold(), unit or label_unit
        if not 1e-100 < value < 1e100:
            continue
        if _RATE.fullmatch(key) and (size := hertz_in(unit or "Hz")):
            found.setdefault(name, value * size)
        elif _INTERVAL.fullmatch(key) and (size := seconds_in(unit or "s")):
            if value * size > _LONGEST_INTERVAL:
                continue
            # A scope that thins its export still states the rate at which it sampled.
            return reciprocal(value * size), f"The sample rate is taken from {name!r}."
    if not found:
        return None, ""
    name, rate = next(iter(found.items()))
    if all(math.isclose(rate, other, rel_tol=1e-3) for other in found.values()):
        return rate, f"The sample rate is taken from {name!r}."
    return None, f"{' and '.join(found)} state different sample rates, so none is used."
