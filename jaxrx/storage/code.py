"""The [code] table of link.toml."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Discriminator, Tag

from jaxrx.codes import Code, ConvolutionalCode, LDPCCode, LDPCDecoder
from jaxrx.common.errors import InputError
from jaxrx.storage.alist import load_alist
from jaxrx.storage.documents import Table, brief

_CONVOLUTIONAL_KEYS = {"polynomials", "dimension", "puncturing"}

_Pattern = Annotated[
    Annotated[list[list[int]], Tag("<rows>")] | Annotated[list[int], Tag("<flat>")],
    Discriminator(lambda value: "<rows>" if str(value).startswith("[[") else "<flat>"),
]


class CodeTable(Table):
    """An LDPC code and its decoder, or a convolutional code."""

    alist: str | None = None
    length: int | None = None
    rate: float | None = None
    seed: int | None = None
    iterations: int | None = None
    rule: str | None = None
    polynomials: list[Any] | None = None
    dimension: int | None = None
    puncturing: _Pattern | None = None

    def arguments(self, folder: Path) -> dict[str, Any]:
        """The table as arguments of `Link`."""
        if self.model_fields_set & _CONVOLUTIONAL_KEYS:
            return {"code": self._convolutional()}
        return {"decoder": self._decoder(), "code": self._ldpc(folder)}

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
        if self.alist is not None and (self.length, self.rate, self.seed) == (None, None, None):
            return load_alist(folder / self.alist.replace("\\", "/"))
        if self.alist is None and self.length is not None and self.rate is not None:
            return LDPCCode.construct(self.length, self.rate, seed=self.seed or 0)
        raise InputError(
            "[code] needs either alist alone, or length and rate (and perhaps seed), "
            "or polynomials and dimension"
        )

    def _decoder(self) -> LDPCDecoder:
        settings: dict[str, Any] = {"iterations": self.iterations}
        settings["rule"] = self.rule and self.rule.strip().lower()
        return LDPCDecoder(**{key: value for key, value in settings.items() if value is not None})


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
