"""Running a schedule's sweeps: on every frame, or on only those that have not converged."""

import math
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrx.common.kernels import from_parts, to_parts
from jaxrx.inference.observation import Observation
from jaxrx.inference.schedule import Schedule
from jaxrx.receivers.turbo.packing import run_packed
from jaxrx.receivers.turbo.sweep import History, LoopState, TurboSweep, freeze


def run_all(
    sweep: TurboSweep, schedule: Schedule, observation: Observation, start: LoopState, trace: bool
) -> tuple[LoopState, History]:
    """Every sweep on every frame. A frame that has converged stays as it is."""
    stopping = schedule.early_stopping

    @jax.checkpoint
    def advance(carry: Any, plan: Any) -> tuple[Any, History]:
        (state, done), (steps, is_due, number) = from_parts(carry), plan
        if state.feedback is not None:
            turn = is_due, _is_patient(schedule, number)
            new, history = sweep.estimate_and_decode(observation, state, steps, turn, trace)
            return to_parts((new, done)), history
        new, history = sweep.estimate(observation, state, steps, trace)
        if stopping is not None:
            new = freeze(done, state, new)
            history = history and jax.tree.map(jnp.full_like, history, new.beliefs)
            is_still = stopping.has_converged(observation, state.beliefs, new.beliefs)
            done |= is_still & (number >= stopping.after)
        return to_parts((new, done)), history

    numbers = np.arange(len(schedule.decode)) + 1
    plans = (schedule.channel, schedule.impulses), np.array(schedule.decode), numbers
    done = jnp.zeros(observation.tones.shape[:-2], bool)
    end, history = jax.lax.scan(advance, to_parts((start, done)), plans)
    history = jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:]), history)
    return from_parts(end)[0], history


def _is_patient(schedule: Schedule, number: Array) -> Array:
    """Whether the decoder must persist after this sweep: in all but the first of several rounds.

    Nearly all frames take that round. In later ones, leaving off early would cost 0.1 dB.
    """
    return (number > schedule.decode.index(True) + 1) | (number == len(schedule.decode))


@eqx.filter_custom_jvp
def run_unconverged(
    task: tuple[TurboSweep, Schedule, Observation, LoopState], *, width: int
) -> LoopState:
    """The result of `run_all`, from sweeps on only the unconverged frames, `width` at a time.

    A round is the sweeps up to the next test of convergence, or to the next decoding.
    """
    sweep, schedule, observation, start = task
    stopping, batch = schedule.early_stopping, observation.tones.shape[:-2]
    sweeps = len(schedule.decode)
    if stopping is None:
        bounds = np.append(0, np.flatnonzero(schedule.decode) + 1)
    else:
        bounds = np.append(0, np.arange(min(stopping.after, sweeps), sweeps + 1))

    def advance(signals: Any, state: LoopState, round_: Array) -> tuple[LoopState, Array]:
        some, feedback = replace(observation, samples=signals[0], tones=signals[1]), state.feedback
        if feedback is not None:
            some = some.with_prior(feedback.prior)

        def estimate(number: Array, carry: Any) -> Any:
            old, done = from_parts(carry)
            steps = jax.tree.map(lambda rows: rows[number], (schedule.channel, schedule.impulses))
            new, _ = sweep.estimate(some, old, steps, False)
            if stopping is not None:
                done = stopping.has_converged(some, old.beliefs, new.beliefs)
            return to_parts((new, done))

        first, last = jnp.asarray(bounds)[round_], jnp.asarray(bounds)[round_ + 1]
        carry = state._replace(feedback=None), jnp.zeros(len(some.tones), bool)
        state, done = from_parts(jax.lax.fori_loop(first, last, estimate, to_parts(carry)))
        if feedback is None:
            return state, done
        feedback = sweep.decode(feedback, some, state.beliefs, _is_patient(schedule, last))
        return state._replace(feedback=feedback), feedback.satisfied

    signals, start = jax.tree.map(
        lambda leaf: leaf.reshape(math.prod(batch), *leaf.shape[len(batch) :]),
        ((observation.samples, observation.tones), start),
    )
    end = run_packed(advance, signals, start, len(bounds) - 1, width)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), end)


@run_unconverged.def_jvp
def _through_the_scan(primals: Any, tangents: Any, *, width: int) -> tuple[LoopState, LoopState]:
    """A loop of unknown length has no gradient."""
    return eqx.filter_jvp(
        lambda task: run_all(task[0], task[1], task[2], task[3], False)[0], primals, tangents
    )
