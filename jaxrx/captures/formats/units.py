"""Units of time and frequency, as headers and attributes spell them."""

import re
from contextlib import suppress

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
_TIME = re.compile(r"t|time ?(stamp)?|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|시간", re.I)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, in any of several languages and code pages.

    >>> seconds_in("µs"), seconds_in("Millisekunden"), seconds_in("V")
    (1e-06, 0.001, None)
    """
    spellings = [unit.partition(" since ")[0]]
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


def names_time(label: str) -> bool:
    """Whether a label is a common word for time."""
    return bool(_TIME.fullmatch(split_unit(label)[0].strip(" *")))
