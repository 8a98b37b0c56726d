"""Batches that fit the memory. The devices here are CPUs, so their limits are made up."""

import jax
import pytest

import jaxrx
from jaxrx.evaluation import batches, simulation
from jaxrx.evaluation.simulation import Simulation


def counts(link, noise, dft):
    (point,) = jaxrx.evaluate(link, noise, dft, 9, errors=900)
    return point.frames, point.bit_errors, point.symbol_errors, point.information


def test_the_batch_follows_the_compiler_s_estimate(link, noise, dft, monkeypatch, caplog):
    def batch():
        run = Simulation(link, noise, {"dft": dft}, seed=0)
        list(run.step(["dft"], 0.0, 0, 1))
        return run.batches["dft"]

    usual, estimates, fitting = counts(link, noise, dft), [], batches.fitting_batch

    def watched(compile_for, size, pool):
        found = fitting(compile_for, size, pool)
        memory = compile_for(found).memory_analysis()
        estimates.append(memory.temp_size_in_bytes + memory.output_size_in_bytes)
        return found

    monkeypatch.setattr(simulation, "fitting_batch", watched)
    assert batch() == dft.batch_size
    monkeypatch.setattr(batches, "usable_memory", lambda: estimates[0] - 1)
    with jax.log_compiles():
        assert batch() == dft.batch_size // 2 and estimates[1] < estimates[0]
    assert sum("Finished XLA compilation of jit(_score" in line for line in caplog.messages) <= 1
    assert counts(link, noise, dft) == usual


@pytest.mark.parametrize("program", ["_score", "_simulate"])
def test_running_out_halves_the_batch_and_changes_no_count(link, noise, dft, monkeypatch, program):
    usual, real, tried = counts(link, noise, dft), getattr(simulation, program), []

    def short_of_memory(task, frames, batch, mesh):
        tried.append(batch)
        outcome = real(task, frames, batch, mesh)
        if batch > 512:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 GB")
        return outcome

    short_of_memory.lower = real.lower
    monkeypatch.setattr(simulation, program, short_of_memory)
    assert counts(link, noise, dft) == usual
    assert tried[0] == 1024 and set(tried[1:]) == {512}


def test_pools_stay_whole_and_one_that_cannot_fit_is_an_error():
    tried = []

    def run(batch):
        tried.append(batch)
        raise MemoryError

    with pytest.raises(jaxrx.InputError, match="blind runs out of memory on one pool of 7 frames"):
        batches.halving(run, 49, 7, "blind")
    assert tried == [49, 21, 7]
