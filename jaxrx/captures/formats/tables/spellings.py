"""The habits of particular programs, respelt as a plain table with the same line numbers."""

import re

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_COMPLEX = {
    rf"\( *({_NUMBER}) *, *\+?({_NUMBER}) *\)": r"\1+\2j",  # C++, Fortran and C#
    r"(\.\d+)f(?=-?\d)": r"\1e",  # Julia's single precision
    r"(?<=\d)(?:im| [ij])\b": "j",  # Julia; LabVIEW
    rf"(?<=\d) ?([-+]) ?[ij]\*?({_NUMBER})": r"\1\2j",  # 1+j2
}
_SEGMENT = re.compile(r"^Channels[\t,].*\n(?:.*\n){1,32}?X_Value[\t,].*", re.MULTILINE)


def respell(text: str) -> tuple[str, list[str]]:
    """The text with one spelling of complex numbers and one header, and notes on that."""
    middle = text[len(text) // 2 : len(text) // 2 + 1024]
    for pattern, spelling in _COMPLEX.items():
        text = re.sub(pattern, spelling, text) if re.search(pattern, middle) else text
    headers = _SEGMENT.findall(text) if text.startswith("LabVIEW Measurement") else []
    layouts = {tuple(re.findall(r"(?m)^(?:Delta_X|X_Value).*", each)) for each in headers}
    if len(headers) < 2 or len(layouts) > 1:
        return text, []
    start = text.index(headers[0]) + len(headers[0])
    rest = _SEGMENT.sub(lambda header: "\n" * header[0].count("\n"), text[start:])
    return text[:start] + rest, [f"Joined {len(headers):,} segments, which may have gaps between."]
