"""The [code] table of link.toml."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Discriminator, Tag

from jaxrx.codes import Code, ConvolutionalCode, LDPCCode, LDPCDecoder, load_code
from jaxrx.codes.arguments import code_rate
from jaxrx.common.errors import InputError
from jaxrx.storage.alist import load_alist
from jaxrx.storage.documents import Table, brief

_CONVOLUTIONAL_KEYS = {"polynomials", "dimension", "puncturing"}
_STANDARD_KEYS = {"standard", "dimension", "length", "rate", "base_graph"}
_CONSTRUCTED_KEYS = {"length", "rate", "seed"}
_KEYS_OF_ANY_LDPC = {"shortened", "punctured", "iterations", "rule", "schedule"}

_Rate = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[str, Tag("<fraction>")],
    Discriminator(lambda value: "<fraction>" if isinstance(value, str) else "<number>"),
]
_Positions = Annotated[
    Annotated[int, Tag("<count>")] | Annotated[list[int], Tag("<positions>")],
    Discriminator(lambda value: "<positions>" if isinstance(value, list) else "<count>"),
]
_Pattern = Annotated[
    Annotated[list[list[int]], Tag("<rows>")] | Annotated[list[int], Tag("<flat>")],
    Discriminator(lambda value: "<rows>" if str(value).startswith("[[") else "<flat>"),
]


class CodeTable(Table):
    """An LDPC code and its decoder, or a convolutional code."""

    standard: str | None = None
    base_graph: Any = None
    alist: str | None = None
    length: int | None = None
    rate: _Rate | None = None
    seed: int | None = None
    shortened: _Positions = 0
    punctured: _Positions = 0
    iterations: int | None = None
    rule: str | None = None
    schedule: str | None = None
    polynomials: list[Any] | None = None
    dimension: int | None = None
    puncturing: _Pattern | None = None

    def arguments(self, folder: Path) -> dict[str, Any]:
        """The table as arguments of `Link`."""
        if self.standard is None and self.model_fields_set & _CONVOLUTIONAL_KEYS:
            return {"code": self._convolutional()}
        code = self._ldpc(folder).shorten(self.shortened).puncture(self.punctured)
        return {"decoder": self._decoder(code), "code": code}

    def _convolutional(self) -> ConvolutionalCode:
        if self.polynomials is None or self.dimension is None:
            raise InputError(
                "a convolutional [code] needs polynomials, and its message bits as dimension"
            )
        if others := sorted(self.model_fields_set - _CONVOLUTIONAL_KEYS):
            raise InputError(
                f"code.{others[0]} is for an LDPC code; a convolutional one takes only "
                "polynomials, dimension and puncturing"
            )
        if not all(isinstance(polynomial, str) for polynomial in self.polynomials):
            raise InputError(
                f"code.polynomials is {brief(self.polynomials)}, which could be decimal or octal; "
                'write octal digits in quotes, as ["133", "171"]'
            )
        return ConvolutionalCode(self.dimension, self.polynomials, puncturing=self.puncturing)

    def _ldpc(self, folder: Path) -> LDPCCode:
        given = self.model_fields_set - _KEYS_OF_ANY_LDPC
        if self.standard is not None:
            if others := sorted(given - _STANDARD_KEYS):
                raise InputError(f"code.{others[0]} does not go with code.standard; leave it out")
            return load_code(**{key: getattr(self, key) for key in given})
        if self.alist is not None and given == {"alist"}:
            return load_alist(folder / self.alist.replace("\\", "/"))
        if self.length is not None and self.rate is not None and given <= _CONSTRUCTED_KEYS:
            rate = float(code_rate(self.rate)) if isinstance(self.rate, str) else self.rate
            return LDPCCode.construct(self.length, rate, seed=self.seed or 0)
        raise InputError(
            "[code] needs either alist alone, or length and rate (and perhaps seed), "
            "or standard, dimension and length, or polynomials and dimension"
        )

    def _decoder(self, code: LDPCCode) -> LDPCDecoder:
        settings: dict[str, Any] = {"iterations": self.iterations}
        settings["rule"] = self.rule and self.rule.strip().lower()
        settings["schedule"] = self.schedule and self.schedule.strip().lower()
        given = {key: value for key, value in settings.items() if value is not None}
        return replace(code.default_decoder(), **given)


def describe_code(code: Code) -> dict[str, Any]:
    """What a receiver's tuning depends on: the size, and a convolutional code's trellis."""
    size = {"length": code.length, "dimension": code.dimension}
    if not isinstance(code, ConvolutionalCode):
        return size
    return {
        "polynomials": [f"{polynomial:o}" for polynomial in code.polynomials],
        **size,
        "puncturing": code.puncturing and [list(row) for row in code.puncturing],
    }
