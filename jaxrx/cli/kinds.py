"""Options that suit only one kind of link: one with packets, or one with aligned frames."""

from typing import Annotated

from cyclopts import Parameter

from jaxrx.common.errors import InputError

Rate = Annotated[
    float | None,
    Parameter(help="The packets' rate in Mb/s, for a link with several. By default the lowest."),
]
PacketSize = Annotated[
    int | None,
    Parameter(help="The bytes in a packet. By default as many as the link allows, up to 1500."),
]


def for_packets(link: str, **options: object) -> None:
    """Refuse those of the `options` that were given, as this `link` has no packets."""
    if flags := _flags(options):
        raise InputError(
            f"{flags} for links with packets, and {link} sends aligned frames; use wifi-a, "
            "acoustic, powerline or a link file with a [packet] table"
        )


def for_frames(link: str, **options: object) -> None:
    """Refuse those of the `options` that were given, as this `link` has packets."""
    if flags := _flags(options):
        raise InputError(f"{flags} for links of aligned frames, and {link} sends packets")


def _flags(options: dict[str, object]) -> str:
    given = [f"--{name.replace('_', '-')}" for name, value in options.items() if value is not None]
    return " and ".join(given) + (" are" if len(given) > 1 else " is") if given else ""
