"""A user's receiver in a run: it is scored rightly, and an edit to it never meets old counts."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrx
from jaxrx import InputError, evaluate
from jaxrx.evaluation import simulation
from jaxrx.receivers import base

SOURCE = """
import jax.numpy as jnp
GAIN = 8**0.5

def helper(tones):
    return jnp.stack([tones.real, tones.imag], axis=-1)

def mine(samples, link, noise):
    parts = helper(jnp.fft.fft(samples, norm="ortho"))
    return GAIN * parts.reshape(*samples.shape[:-1], -1) / noise.power
"""


def define(source=SOURCE):
    exec(source, names := {"__name__": "mine"})
    return names


def test_a_function_scores_as_the_conventional_receiver_at_each_snr(link, noise):
    results = evaluate(link, noise, [define()["mine"], "dft"], [0, 6], frames=500)
    for snr in (0, 6):
        mine, dft = results["mine", snr], results["dft", snr]
        assert (mine.bit_errors, mine.symbol_errors) == (dft.bit_errors, dft.symbol_errors)
        assert mine.information == pytest.approx(dft.information, rel=1e-4)


def test_an_edit_is_refused_by_the_folder_and_compiled_anew(link, noise, tmp_path, monkeypatch):
    monkeypatch.setattr(jaxrx.Results, "plot", lambda *_: None)
    cleared = []

    def run(names, **options):
        return evaluate(link, noise, names["mine"], 0, frames=100, **options)["mine", 0]

    first = run(names := define(), out=tmp_path)
    assert run(define("# the same\n" + SOURCE), out=tmp_path) == first
    with pytest.raises(InputError, match=r"the code of receivers\.mine\.function or something"):
        run(define(SOURCE.replace("tones.imag", "tones.imag / 2")), out=tmp_path)

    # Emptying JAX's caches would slow all later tests, so only the two programs here lose theirs.
    def clear():
        cleared.append(True)
        for program in (simulation._score, base._receive):
            program._cached.clear_cache()

    monkeypatch.setattr("jax.clear_caches", clear)
    monkeypatch.setattr("equinox.clear_caches", lambda: None)
    names["GAIN"] = 100.0  # as in a notebook: the function is the same object
    assert run(names).information < 0 < first.information and cleared
    with pytest.raises(InputError, match="has changed"):
        run(names, out=tmp_path)

    path = tmp_path / "settings.json"  # as a release wrote it, which kept no digest
    stored = json.loads(path.read_text())
    del stored["settings"]["receivers.mine.function.<code>"]
    path.write_text(json.dumps(stored))
    with pytest.warns(UserWarning, match="no record of your own code"):
        assert run(names, out=tmp_path) == first


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda samples, link, noise: samples.real, "shape"),
        (lambda samples, link, noise: -define()["mine"](samples, link, noise), "sign is flipped"),
        (lambda samples: samples, r"\(samples, link, noise\)"),
        (lambda samples, link, noise: np.asarray(samples), "jax.numpy"),
    ],
)
def test_a_broken_receiver_gives_an_error_and_no_folder(link, noise, function, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        evaluate(link, noise, {"mine": function}, 0, frames=10, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_noise_that_misstates_its_power_gives_an_error(link):
    class Loud(jaxrx.GaussianMixture):
        __init__ = jaxrx.GaussianMixture.__init__

        def draw(self, key, length):
            return jaxrx.NoiseDraw(jnp.sqrt(2) * super().draw(key, length).samples)

    with pytest.raises(InputError, match=r"power is 1, but the samples have (1\.9|2)"):
        evaluate(link, Loud([1], [1]), "dft", 0)
