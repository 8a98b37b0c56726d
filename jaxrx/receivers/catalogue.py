"""Receivers by name."""

from collections.abc import Callable
from functools import partial

from jaxrx.common.checks import check_whole
from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_ITERATIONS
from jaxrx.inference.bursts import BurstRefinement
from jaxrx.link import Link
from jaxrx.link.tones import Bins, check_bins
from jaxrx.noise import NoiseModel
from jaxrx.receivers.adaptive import AdaptiveDFTReceiver
from jaxrx.receivers.base import Detector
from jaxrx.receivers.baselines import DFTReceiver
from jaxrx.receivers.bounds import GenieBound, MatchedFilterBound
from jaxrx.receivers.preprocessors import Blanker, Clipper, ClipperBlanker, MMSEPreprocessor
from jaxrx.receivers.sbl import SBLReceiver
from jaxrx.receivers.turbo import configurations
from jaxrx.receivers.turbo.configurations import Settings
from jaxrx.waveforms import Waveform

WITHOUT_MEMORY = "-nofb"

_FIXED: dict[str, Callable[..., Detector]] = {
    "dft": DFTReceiver,
    "dft-adaptive": AdaptiveDFTReceiver,
    "blanking": Blanker,
    "clipping": Clipper,
    "clipping-blanking": ClipperBlanker,
    "pp": MMSEPreprocessor,
    "sbl": SBLReceiver,
    "mfb-bound": MatchedFilterBound,
    "genie-bound": GenieBound,
}

_TURBO: dict[str, Callable[[Settings], Detector]] = {
    "gi": partial(configurations.paper, joint_channel=False, data_tones=False),
    "jci": partial(configurations.paper, data_tones=False),
    "jis": partial(configurations.paper, joint_channel=False),
    "jcis": configurations.paper,
    "jcsb": partial(configurations.paper, joint_impulses=False, joint_bits=True),
    "jisb": partial(configurations.paper, joint_channel=False, joint_bits=True),
    "jcisb": partial(configurations.paper, joint_bits=True),
    "ep": configurations.ep,
    "ep-refined": partial(configurations.ep, refinement=BurstRefinement()),
}

_THRESHOLDS = {
    "blanking": ("threshold",),
    "clipping": ("threshold",),
    "clipping-blanking": ("clipping_threshold", "blanking_threshold"),
}

RECEIVER_NAMES = (*_FIXED, *_TURBO)


def receiver_parameters(name: str) -> tuple[str, ...]:
    """The numbers that `make_receiver` takes with this name."""
    kind = name.partition(":")[0].lower().removesuffix(WITHOUT_MEMORY)
    return _THRESHOLDS.get(kind, ("iterations", "rounds") if kind in _TURBO else ())


def build_receiver(
    name: str | None,
    link: Link | Waveform,
    noise: object,
    *,
    iterations: int | None = None,
    rounds: int | None = None,
    tones: Bins | None = None,
    **thresholds: float,
) -> Detector:
    """What `jaxrx.make_receiver` gives for a plain name, other than ``blind``, and one model."""
    if not isinstance(noise, NoiseModel):
        raise InputError(
            f"a receiver needs a noise model, not a {type(noise).__name__}; see fit_noise"
        )
    link = link.frame
    if name is None and link.waveform is not None:
        name = "ep"
    elif name is None:
        has_bursts = noise.transition is not None and noise.interference is None
        name = "ep-refined" if has_bursts and iterations is None else "ep"
    kind = name.removesuffix(WITHOUT_MEMORY)
    if kind not in RECEIVER_NAMES:
        raise unknown_choice("receiver", name, RECEIVER_NAMES)
    if kind != name:
        noise = noise.memoryless()
    known = receiver_parameters(name)
    for key in sorted(thresholds.keys() - known):
        choices = f"; it takes {' and '.join(known)}" if known else ""
        raise InputError(f"the receiver {name} has no parameter {key}{choices}")
    if kind in _FIXED:
        if (iterations, rounds) != (None, None) or tones is not None:
            raise InputError(
                f"iterations, rounds and tones apply to {', '.join(_TURBO)}, and not to {name}"
            )
        return _FIXED[kind](name, link, noise, noise.power, **thresholds)
    for what, count in (("iterations", iterations), ("rounds", rounds)):
        if count is not None:
            check_whole(f"the number of {what}", count, MAX_ITERATIONS)
    counts = iterations and int(iterations), rounds and int(rounds)
    subset = None if tones is None else tuple(sorted(check_bins("tones", tones, link.tones)))
    return _TURBO[kind](Settings(name, link, noise, *counts, subset))
