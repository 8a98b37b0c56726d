"""`jaxrx check` runs the accelerator's path on the CPU; all that it compiles is lowered too."""

import jax
import numpy as np
import pytest
from jax._src.interpreters import pxla
from jax.extend.core import jaxpr_as_fun

import jaxrx
from jaxrx.common.devices import is_cpu_path
from jaxrx.contracts import device


@pytest.fixture
def programs(monkeypatch):
    """Every program that JAX lowers on the accelerator's path. JAX has no public hook for that."""
    found, lower = [], pxla.lower_sharding_computation

    def record(jaxpr, *arguments, **options):
        if not is_cpu_path() and len(jaxpr.eqns) > 1:
            found.append(jaxpr)
        return lower(jaxpr, *arguments, **options)

    monkeypatch.setattr(pxla, "lower_sharding_computation", record)
    return found


QUICK = {"ep-refined", "the decoders"}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK))
        for name in device.PROGRAMS
    ],
)
def test_the_paths_agree_and_lower_for_cuda_and_tpu(name, run, programs, monkeypatch):
    monkeypatch.setattr(device, "PROGRAMS", {name: device.PROGRAMS[name]})
    done = run("check")
    assert done.status == 0, done.out + done.err
    assert name in done.out and "no GPU or TPU" in done.out and programs
    for jaxpr in programs.copy():
        shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in jaxpr.in_avals]
        exported = jax.export.export(jax.jit(jaxpr_as_fun(jaxpr)), platforms=["cuda", "tpu"])
        module = exported(*shapes).mlir_module()
        assert "inlineable" not in module
        products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
        assert all("HIGHEST" in line for line in products)  # or accelerators would round


@pytest.mark.parametrize("wrong", [[1.1, 2], [np.nan, 2], [1]])
def test_a_difference_is_named_and_fails(wrong, run, monkeypatch):
    programs = {"a sum": lambda: lambda: np.array([1, 2] if is_cpu_path() else wrong)}
    monkeypatch.setattr(device, "PROGRAMS", programs)
    done = run("check")
    assert done.status == 1 and "a sum" in done.err


def test_the_cpus_hints_stay_out_of_a_program_that_is_exported_for_another_device():
    link = jaxrx.Link(tones=16, nulls=range(4), code=jaxrx.ConvolutionalCode(6))
    receiver = jaxrx.make_receiver("dft", link, jaxrx.load_noise("awgn"))
    samples = jax.ShapeDtypeStruct((2, link.frame_length), np.complex64)
    receive = jax.jit(lambda samples: receiver(samples).llr)
    for platform in ("cpu", "cuda", "tpu"):
        module = jax.export.export(receive, platforms=[platform])(samples).mlir_module()
        assert ("inlineable" in module) == ("xla_cpu" in module) == (platform == "cpu")
