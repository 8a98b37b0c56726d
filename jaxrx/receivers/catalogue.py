"""Receivers by name."""

from collections.abc import Callable
from functools import partial

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.limits import MAX_ITERATIONS, check_size
from jaxrx.inference.bursts import BurstRefinement
from jaxrx.link import Link
from jaxrx.link.tones import Bins, check_bins
from jaxrx.noise import NoiseModel
from jaxrx.packets.formats.link import AnyFrame, PacketLink, frame_of
from jaxrx.receivers import configurations
from jaxrx.receivers.adaptive import AdaptiveDFTReceiver
from jaxrx.receivers.base import Detector
from jaxrx.receivers.baselines import DFTReceiver
from jaxrx.receivers.bounds import GenieBound, MatchedFilterBound
from jaxrx.receivers.configurations import Settings
from jaxrx.receivers.preprocessors import Blanker, Clipper, MMSEPreprocessor
from jaxrx.receivers.sbl import SBLReceiver

_WITHOUT_MEMORY = "-nofb"

_FIXED: dict[str, Callable[..., Detector]] = {
    "dft": DFTReceiver,
    "dft-adaptive": AdaptiveDFTReceiver,
    "blanking": Blanker,
    "clipping": Clipper,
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

RECEIVER_NAMES = (*_FIXED, *_TURBO)


def make_receiver(
    name: str | None,
    link: Link | PacketLink,
    noise: NoiseModel,
    *,
    iterations: int | None = None,
    rounds: int | None = None,
    tones: Bins | None = None,
) -> Detector:
    """The receiver or bound called `name`, or with None the most accurate for this link and noise.

    `noise` is the model that it assumes, in the units of the samples. The suffix ``-nofb`` leaves
    out forward-backward, and so ignores a Markov model's memory. Three options shape the turbo
    receivers: at most `iterations` of message passing in all, the number of turbo `rounds` that
    use the data tones, and the subset of `tones` that the estimators look at.

    A receiver for a link with packets is not called: it goes to `receive_packets`, `evaluate` or
    `train`.
    """
    if not isinstance(noise, NoiseModel):
        raise InputError(
            f"a receiver needs a noise model, not a {type(noise).__name__}; see fit_noise"
        )
    link = frame_of(link)
    if name is None and isinstance(link, AnyFrame):
        name = "ep"
    elif name is None:
        has_bursts = noise.transition is not None and noise.interference is None
        name = "ep-refined" if has_bursts and iterations is None else "ep"
    kind = name.removesuffix(_WITHOUT_MEMORY)
    if kind not in RECEIVER_NAMES:
        raise unknown_choice("receiver", name, RECEIVER_NAMES)
    if kind != name:
        noise = noise.memoryless()
    if kind in _FIXED:
        if (iterations, rounds) != (None, None) or tones is not None:
            raise InputError(
                f"iterations, rounds and tones apply to {', '.join(_TURBO)}, and not to {name}"
            )
        return _FIXED[kind](name, link, noise, noise.power)
    for what, count in (("iterations", iterations), ("rounds", rounds)):
        if count is not None:
            check_size(f"the number of {what}", count, MAX_ITERATIONS)
    subset = None if tones is None else tuple(sorted(check_bins("tones", tones, link.tones)))
    return _TURBO[kind](Settings(name, link, noise, iterations, rounds, subset))
