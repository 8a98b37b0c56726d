"""Times that can be compared on a noisy machine: the calls take turns, and each keeps its best."""

import math
import time
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import equinox as eqx
import jax

import jaxrx

Call = Callable[[], object]
Label = TypeVar("Label", bound=Hashable)


def seconds(call: Call, clock: Callable[[], float] = time.process_time) -> float:
    """The CPU time of one call, with whatever it has to compile."""
    start = clock()
    call()
    return max(clock() - start, 1e-6)


def side_by_side(calls: Mapping[Label, Call], turns: int = 7) -> dict[Label, float]:
    """Each call's least time. A turn repeats a short call for 20 ms."""
    best = {label: seconds(call) for label, call in calls.items()}
    for _ in range(turns):
        for label, call in calls.items():
            repeats = range(1 + int(0.02 / best[label]))
            best[label] = min(best[label], *(seconds(call) for _ in repeats))
    return best


def frames_of(link: jaxrx.Link, noise: jaxrx.Noise, snr_db: float, count: int) -> jaxrx.Frame:
    """Simulated frames at this SNR."""
    keys = jax.random.split(jax.random.key(0), count)
    return _simulate(link, keys, noise.with_power(link.noise_power(snr_db)))


def receiving(receiver: jaxrx.Receiver, samples: jax.Array, snr_db: float) -> Call:
    """A call that turns the samples into LLRs, in batches of the receiver's own size."""
    receiver = receiver.with_noise_power(receiver.link.noise_power(snr_db))
    batches = samples.reshape(-1, math.gcd(receiver.batch_size, len(samples)), samples.shape[-1])
    return lambda: _llrs(receiver, batches).block_until_ready()


_simulate = eqx.filter_jit(jax.vmap(jaxrx.Link.simulate, (None, 0, None)))


@eqx.filter_jit
def _llrs(receiver: jaxrx.Receiver, batches: jax.Array) -> jax.Array:
    return jax.lax.map(lambda samples: receiver(samples).llr, batches)
