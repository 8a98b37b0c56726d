"""The named turbo receivers: which parts each plugs into the loop, and its default schedule."""

from dataclasses import dataclass, replace

import numpy as np

from jaxrx.common.errors import InputError
from jaxrx.inference.bursts import BurstRefinement
from jaxrx.inference.ep import ChannelEP, ImpulseEP, KnownChannel
from jaxrx.inference.estimator import Estimator
from jaxrx.inference.gamp import ChannelGAMP, ImpulseGAMP, OneOffImpulseGAMP
from jaxrx.inference.schedule import Schedule, Steps
from jaxrx.inference.stopping import EarlyStopping
from jaxrx.link import Link
from jaxrx.noise import NoiseModel
from jaxrx.receivers.turbo import TurboReceiver

_GAMP_STEPS = 15  # of each estimator in a sweep, as in the paper
_GAMP_DAMPING = 0.7
_SWEEPS = 5  # the paper's turbo iterations
_KNOWN_SWEEPS = 2  # on pilots and nulls alone; with data tones from the start, JCIS locks in errors

_EP_ITERATIONS = 8
_EP_PER_ROUND = 3  # between two runs of the decoder
_EP_ROUNDS = 5
_EP_EARLY = 2  # a packet is decoded after so many too, since most need no more

# Damping, data weight and variance scale, of the channel and then of the impulses. The opening is
# from train/default_schedule.py. Later steps are alike, or a frame's beliefs would never rest.
_OPENING = (
    ((1.0, 1.0, 1.0), (0.1, 0.31, 0.99), (1.94, 1.04, 1.32)),
    ((1.0, 1.0, 1.0), (0.99, 1.0, 0.99), (0.99, 0.67, 1.08)),
)
_LATER = ((0.95, 1.0, 1.0), (0.95, 1.0, 1.3))
_STOPPING = EarlyStopping(after=3, tolerance=0.03)


@dataclass(frozen=True)
class Settings:
    """The arguments of `make_receiver`, checked."""

    name: str
    link: Link
    noise: NoiseModel
    iterations: int | None
    rounds: int | None
    tones: tuple[int, ...] | None

    @property
    def ignored(self) -> tuple[int, ...]:
        """The bins outside the subset of tones."""
        everything = range(self.link.tones)
        return () if self.tones is None else tuple(sorted(set(everything) - set(self.tones)))

    def build(
        self,
        channel: Estimator,
        impulses: Estimator,
        schedule: Schedule,
        refinement: BurstRefinement | None = None,
    ) -> TurboReceiver:
        """The receiver with these parts; a known channel needs no estimator."""
        if self.link.channel.is_known:
            channel = KnownChannel()
        elif not np.delete(self.link.grid.is_pilot, channel.ignored, axis=-1).any():
            raise InputError("the subset of tones holds no pilot, so the channel cannot be found")
        common = self.name, self.link, self.noise, self.noise.power
        return TurboReceiver(*common, channel, impulses, schedule, refinement, self.tones)


def paper(
    settings: Settings,
    *,
    joint_channel: bool = True,
    joint_impulses: bool = True,
    joint_bits: bool = False,
    data_tones: bool = True,
) -> TurboReceiver:
    """JCISB, or a simplification of it that takes some parts out of the loop.

    Outside the loop the channel is the pilots' LMMSE estimate, the impulses come from the null
    tones alone, and the decoder runs once at the end. A channel that GAMP has no model for, such
    as one that moves, is estimated by EP in its place.
    """
    link, ignored, sees = settings.link, settings.ignored, "all" if data_tones else "known"
    by_gamp = joint_channel and link.channel.prior().suits_gamp
    channel = ChannelGAMP(ignored, sees) if by_gamp else ChannelEP(ignored, sees)
    impulses = ImpulseGAMP(ignored, sees) if joint_impulses else OneOffImpulseGAMP(ignored, "nulls")
    active = [joint_channel and not link.channel.is_known, joint_impulses]
    decodes = joint_bits and link.code is not None
    known = _KNOWN_SWEEPS * (active[0] and data_tones)
    # Pilots and nulls against a fixed channel leave nothing to iterate between.
    default = 1 if not (data_tones or active[0]) else _SWEEPS if decodes else _SWEEPS - known
    sweeps, steps = known + (settings.rounds or default), _GAMP_STEPS
    if settings.iterations is not None and any(active):
        sweeps, steps = _divide(settings, sweeps, sum(active))
        known = min(known, sweeps // 2)
    weight = (np.arange(sweeps) >= known)[:, None]
    first, second = (Steps.of((sweeps, steps * on), _GAMP_DAMPING, weight) for on in active)
    decode = [decodes and sweep >= known for sweep in range(sweeps - 1)]
    return settings.build(channel, impulses, Schedule(first, second, (*decode, True), paired=False))


def _divide(settings: Settings, sweeps: int, estimators: int) -> tuple[int, int]:
    """Sweeps and steps in each that use as much of the iteration budget as possible."""
    assert settings.iterations is not None
    each = settings.iterations // estimators
    if each == 0:
        raise InputError(f"{settings.name} needs 2 iterations or more: one for each estimator")
    if settings.rounds is None:
        options = range(min(sweeps, each), each + 1)
        sweeps = next(count for count in options if each % count == 0)
    elif each < sweeps:
        raise InputError(
            f"{settings.rounds} rounds of {settings.name} need {sweeps * estimators} iterations "
            f"or more, not {settings.iterations}"
        )
    return sweeps, each // sweeps


def ep(settings: Settings, refinement: BurstRefinement | None = None) -> TurboReceiver:
    """The EP receiver. On a coded link the decoder runs after every few iterations."""
    ignored = settings.ignored
    schedule = _quick_schedule() if refinement is None and _is_easy(settings) else _ramp(settings)
    receiver = settings.build(ChannelEP(ignored), ImpulseEP(ignored), schedule, refinement)
    code, decoder = settings.link.code, settings.link.decoder
    is_open = code is not None and decoder.layered_by_default(code) is not decoder
    return replace(receiver, prefers_layered=is_open)


def _is_easy(settings: Settings) -> bool:
    """Whether the default may hurry. Dense constellations and bursts need the slow ramp."""
    link, noise = settings.link, settings.noise
    return (
        (settings.iterations, settings.tones, link.code) == (None, None, None)
        and link.constellation.bits <= 2
        and link.constellation.is_constant_modulus
        and noise.is_iid
    )


def _quick_schedule() -> Schedule:
    later = np.repeat(np.array(_LATER)[..., None], _EP_ITERATIONS - _STOPPING.after, axis=-1)
    tables = np.concatenate([_OPENING, later], axis=-1)[..., None]
    channel, impulses = (Steps.of((_EP_ITERATIONS, 1), *table) for table in tables)
    decode = (False,) * (_EP_ITERATIONS - 1) + (True,)
    return Schedule(channel, impulses, decode, paired=True, settling=_STOPPING)


def _ramp(settings: Settings) -> Schedule:
    """The data tones come in gradually, and the impulses' variance starts out inflated."""
    rounds = 1 if settings.link.code is None else settings.rounds or _EP_ROUNDS
    default = _EP_ITERATIONS + _EP_PER_ROUND * (rounds - 1)
    count = settings.iterations or default
    first = max(1, round(count * _EP_ITERATIONS / default))
    due = np.linspace(count, first, rounds).round().tolist()
    if settings.link.windows.is_synchronised and rounds > 1:
        due.append(_EP_EARLY)
    progress = np.minimum(np.arange(1, count + 1)[:, None] / first, 1)
    return Schedule(
        channel=Steps.of((count, 1), 0.9, progress),
        impulses=Steps.of((count, 1), 0.95, np.minimum(0.4 + 2 * progress, 1), 2 - progress),
        decode=tuple(bool(number in due) for number in range(1, count + 1)),
        paired=True,
    )
