from pathlib import Path

import pytest

import jaxrx

CODE = """
import jax.numpy as jnp, functools, jaxrx
def scaled(samples, link, noise, gain):
    return gain * jaxrx.make_receiver("dft", link, noise).llr(samples)
mine = functools.partial(scaled, gain=jnp.array(0.1))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_function_is_trained_and_evaluated_on_a_recording_s_channels(run, stereo):
    Path("link.toml").write_text("[ofdm]\ntones = 16")
    Path("mine.py").write_text(CODE)
    common = "link.toml --capture stereo.wav --states 2 --sensors 2 --snr 3"
    done = run(f"train {common} --receiver mine.py:mine --steps 20 --batch-size 8 --out r.json")
    assert done.status == 0 and "are the sensors" in done.out, done.err
    done = run(
        f"evaluate {common} --frames 50 --out e --receivers mine.py:mine mine.py:mine@r.json"
    )
    assert done.status == 0, done.err
    results = jaxrx.Results.load("e/results.csv")
    assert results["r", 3].information > results["mine", 3].information
    assert "name that too" in run(f"evaluate {common} --out f --receivers r.json").refusal
