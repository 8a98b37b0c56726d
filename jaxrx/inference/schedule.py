"""The order of a turbo receiver's steps, and the learnable settings of each."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_ITERATIONS, check_size
from jaxrx.inference.stopping import EarlyStopping

_EDGE = 1e-5  # keeps the logits of 0 and 1 finite
_SETTINGS = ("damping", "data_weight", "variance_scale")


class Steps(eqx.Module):
    """One estimator's settings at each step of each sweep, as unconstrained leaves."""

    damping_logits: Float[Array, "*steps"]
    weight_logits: Float[Array, "*steps"]
    log_scales: Float[Array, "*steps"]

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        damping: ArrayLike,
        data_weight: ArrayLike = 1.0,
        variance_scale: ArrayLike = 1.0,
    ) -> Self:
        """Settings that broadcast to `shape`, which is (sweeps, steps in a sweep)."""
        return cls(*_unconstrained(shape, damping, data_weight, variance_scale))

    @property
    def damping(self) -> Float[Array, "*steps"]:
        """The weight of the new value: 1 is undamped."""
        return jax.nn.sigmoid(self.damping_logits)

    @property
    def data_weight(self) -> Float[Array, "*steps"]:
        """How much a data tone counts beside a pilot or null: 0 leaves the data tones out."""
        return jax.nn.sigmoid(self.weight_logits)

    @property
    def variance_scale(self) -> Float[Array, "*steps"]:
        """A factor on the variance that the estimator reports: above 1 inflates it."""
        return jnp.exp(self.log_scales)

    @property
    def per_sweep(self) -> int:
        """Steps in one sweep."""
        return self.damping_logits.shape[-1]


class Schedule(eqx.Module):
    """A sequence of sweeps, each followed by the decoder where `decode` says so.

    In the paper's receivers a sweep is a run of channel iterations, then a run of impulse
    iterations. If `paired`, as in EP, it is one iteration: an impulse step, then a channel step.

    Attributes:
        channel: the channel estimator's settings, of shape [sweeps, steps in a sweep].
        impulses: the impulse estimator's.
        decode: for each sweep, whether the decoder runs after it.
        paired: whether a sweep is one iteration.
        settling: the released name of `early_stopping`.
    """

    channel: Steps
    impulses: Steps
    decode: tuple[bool, ...] = eqx.field(static=True)
    paired: bool = eqx.field(static=True)
    settling: EarlyStopping | None = None

    @property
    def early_stopping(self) -> EarlyStopping | None:
        """The rule by which a frame takes only as many of the sweeps as it needs, or None."""
        return self.settling

    @property
    def iterations(self) -> int:
        """The total number of message-passing iterations, which a frame may converge before."""
        per_sweep = 1 if self.paired else self.channel.per_sweep + self.impulses.per_sweep
        return len(self.decode) * per_sweep

    def with_damping(self, damping: float) -> Self:
        """The same schedule with one `damping` for every step, run to its end."""
        if not 0 < damping <= 1:
            raise InputError(f"damping is {damping}; it must be above 0 and at most 1")
        return eqx.tree_at(
            lambda schedule: (schedule.channel.damping_logits, schedule.impulses.damping_logits),
            replace(self, settling=None),  # a damped step would pass for convergence
            replace_fn=lambda logits: jnp.full_like(logits, _logit(jnp.asarray(damping, float))),
        )

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain values, with a row for each sweep."""
        tables = {
            side: {name: np.asarray(getattr(steps, name)).tolist() for name in _SETTINGS}
            for side, steps in (("channel", self.channel), ("impulses", self.impulses))
        }
        settling = {} if self.settling is None else {"settling": asdict(self.settling)}
        return {"paired": self.paired, "decode": list(self.decode), **tables, **settling}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The inverse of `to_dict`, with all the `values` checked."""
        try:
            decode, paired = tuple(map(bool, values["decode"])), bool(values["paired"])
            channel, impulses = [
                _read_steps(side, values[side], len(decode)) for side in ("channel", "impulses")
            ]
            settling = EarlyStopping(**values["settling"]) if values.get("settling") else None
        except KeyError as error:
            raise InputError(f"the schedule lacks the key {error}") from error
        except TypeError as error:
            raise InputError(f"the schedule is malformed: {error}") from error
        schedule = cls(channel, impulses, decode, paired, settling)
        check_size("the schedule's number of iterations", schedule.iterations, MAX_ITERATIONS)
        return schedule


def _read_steps(side: str, values: dict[str, Any], sweeps: int) -> Steps:
    tables: list[np.ndarray] = []
    for name in _SETTINGS:
        rows = values[name]
        try:
            table = np.asarray(rows, float)
        except ValueError:
            table = np.empty(0)
        if table.ndim != 2 or len(table) != sweeps or (tables and table.shape != tables[0].shape):
            raise InputError(
                f"the schedule's {side} {name} must be {sweeps} rows of numbers, one per sweep, "
                "as long as the rows of its other settings"
            )
        is_scale = name == "variance_scale"
        if not ((table > 0) & (table < np.inf) if is_scale else (table >= 0) & (table <= 1)).all():
            wanted = "positive and finite" if is_scale else "from 0 to 1"
            raise InputError(f"the schedule's {side} {name} must be {wanted}")
        tables.append(table)
    return Steps.of((sweeps, tables[0].shape[1]), *tables)


@partial(jax.jit, static_argnums=0)  # one program compiles sooner than its operations one by one
def _unconstrained(shape: tuple[int, ...], *settings: ArrayLike) -> tuple[Array, Array, Array]:
    damping, weight, factor = (
        jnp.broadcast_to(jnp.asarray(each, float), shape) for each in settings
    )
    return _logit(damping), _logit(weight), jnp.log(factor)


def _logit(share: Array) -> Array:
    return jax.scipy.special.logit(jnp.clip(share, _EDGE, 1 - _EDGE))
