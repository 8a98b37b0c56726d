"""The receivers of a comparison, built, labelled and checked against the simulation."""

from collections.abc import Mapping, Sequence

from jaxrx.common.errors import InputError
from jaxrx.link import Link
from jaxrx.noise import Noise, NoiseModel
from jaxrx.packets.formats.link import PacketLink
from jaxrx.receivers import Detector, make_receiver

Entrant = str | Detector
Receivers = Entrant | Sequence[Entrant] | Mapping[str, Entrant]


def label_receivers(
    receivers: Receivers, link: Link | PacketLink, noise: Noise
) -> dict[str, Detector]:
    """Each receiver under its label: its key in a mapping, or else its name."""
    if not isinstance(link, Link | PacketLink):
        raise InputError(f"expected a Link, not a {type(link).__name__}; use load_link")
    if not isinstance(noise, Noise):
        raise InputError(
            f"the noise must be a noise model or a NoiseReplay, not a {type(noise).__name__}; "
            "use load_noise for a preset or a file, and NoiseReplay for samples"
        )
    if isinstance(receivers, Entrant):
        receivers = [receivers]
    if not receivers:
        raise InputError("there is no receiver to evaluate; name at least one")
    if isinstance(receivers, Mapping):
        return {str(label): _build(given, link, noise) for label, given in receivers.items()}
    labelled: dict[str, Detector] = {}
    for given in receivers:
        receiver = _build(given, link, noise)
        if receiver.name in labelled:
            raise InputError(
                f"two receivers are named {receiver.name!r}; give each its own label, in a mapping"
            )
        labelled[receiver.name] = receiver
    return labelled


def _build(given: Entrant, link: Link | PacketLink, noise: Noise) -> Detector:
    if isinstance(given, str):
        if not isinstance(noise, NoiseModel):
            raise InputError(
                f"the receiver {given!r} needs a noise model, and a replay is not one; "
                "fit a model with fit_noise and pass make_receiver(name, link, model)"
            )
        given = make_receiver(given, link, noise)
    if not isinstance(given, Detector):
        raise InputError(f"expected a receiver or its name, not a {type(given).__name__}")
    if isinstance(link, PacketLink):
        from jaxrx.packets.stream import packet_receiver  # slow to import

        packet_receiver(link, given, None)  # which refuses one that cannot take these packets
    elif given.link is not link and not given.link.sends_like(link):
        raise InputError(
            f"the receiver {given.name!r} was made for a link with other tones, modulation, "
            "prefix or code; make it for the link that is simulated"
        )
    return given
