"""The links of the paper's studies."""

from collections.abc import Callable

from jaxrx.codes import LDPCCode
from jaxrx.link.link import Link
from jaxrx.link.tones import Placement

LINK_PRESETS: dict[str, Callable[[], Link]] = {
    "paper-plc": lambda: Link(
        tones=256,
        cyclic_prefix=4,
        nulls=Placement(80, "random"),
        pilots=Placement(15),
        power_delay_profile=[0.2] * 5,
    ),
    "paper-flat": lambda: Link(tones=256, nulls=Placement(60, "random")),
    "paper-coded": lambda: Link(
        tones=1024,
        cyclic_prefix=9,
        modulation="qam16",
        pilots=Placement(150),
        power_delay_profile=[0.1] * 10,
        code=LDPCCode.construct(59_432, 0.5),  # exactly 17 OFDM symbols
    ),
}
