"""The options that say how a radio was tuned."""

import math
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from jaxrx.common.errors import InputError


@Parameter(name="*", group="How the radio was tuned")
@dataclass(frozen=True, kw_only=True)
class RadioOptions:
    """Where a link's packets lie in a capture.

    Parameters
    ----------
    offset
        Where the link's centre lies in the capture, in Hz. Repeat it for several channels.
    conjugate
        The capture's I and Q are swapped.
    centre_frequency
        What the radio was tuned to, in Hz, where the file does not say.
    """

    offset: Annotated[list[float] | None, Parameter(allow_leading_hyphen=True)] = None
    conjugate: bool = False
    centre_frequency: float | None = None

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, [*(self.offset or ()), self.centre_frequency or 0])):
            raise InputError("--offset and --centre-frequency must be finite numbers of hertz")
