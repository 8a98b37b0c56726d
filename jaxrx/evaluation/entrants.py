"""The receivers of a comparison, built, labelled and checked against the simulation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

from jaxrx.catalogue import as_receiver
from jaxrx.common.errors import InputError
from jaxrx.evaluation.workloads import Workload
from jaxrx.noise import Noise
from jaxrx.noise.contract import check_source
from jaxrx.noise.subclasses import overrides
from jaxrx.receivers import Detector
from jaxrx.receivers.function import name_of

Entrant = str | Detector | Callable[..., Any]
Receivers = Entrant | Sequence[Entrant] | Mapping[str, Entrant]


def by_label(receivers: Receivers) -> dict[str, Entrant]:
    """Each receiver under its label: its key in a mapping, or else its name."""
    if isinstance(receivers, Mapping):
        labelled = {str(label): given for label, given in receivers.items()}
    else:
        labelled = {}
        is_one = isinstance(receivers, str) or not isinstance(receivers, Iterable)
        for given in cast(Iterable[Entrant], [receivers] if is_one else receivers):
            if (label := _name(given)) in labelled:
                raise InputError(
                    f"two receivers are named {label!r}; give each its own label, in a mapping"
                )
            labelled[label] = given
    if not labelled:
        raise InputError("there is no receiver to evaluate; name at least one")
    return labelled


def check_simulated(noise: Noise) -> None:
    """Refuse what is no noise, and a user's whose samples would give another SNR than is meant."""
    if not isinstance(noise, Noise):
        raise InputError(
            f"the noise must be a noise model or a NoiseReplay, not a {type(noise).__name__}; "
            "use load_noise for a preset or a file, and NoiseReplay for samples"
        )
    if any(overrides(noise, name) for name in ("draw", "scaled", "power")):
        check_source(noise)


def build_receivers(
    receivers: Mapping[str, Entrant], workload: Workload, noise: Noise
) -> dict[str, Detector]:
    """The receivers, ready for the workload. Names and functions assume this `noise`."""
    built = {}
    for label, given in receivers.items():
        if isinstance(given, str) and "blind" not in given and not noise.is_model:
            raise InputError(
                f"the receiver {given!r} needs a noise model, and a {type(noise).__name__} is not "
                "one; fit a model with fit_noise, and pass it as model="
            )
        built[label] = as_receiver(given, workload.link, noise)
        workload.admit(built[label])
    return built


def _name(given: Any) -> str:
    if isinstance(given, str):
        return given.lower()
    return given.name if isinstance(given, Detector) else name_of(given)
