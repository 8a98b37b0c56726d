from pathlib import Path

import numpy as np
import pytest

from jaxrx import load_link, load_noise, make_receiver, save_receiver

LINK = """
[ofdm]
tones = 64
nulls = { count = 16, placement = "random" }
[code]
polynomials = ["15", "17"]
dimension = 93
"""


@pytest.mark.slow
def test_a_convolutional_link_is_sent_and_received_and_told_from_another(run):
    Path("link.toml").write_text(LINK)
    Path("other.toml").write_text(LINK.replace('"15"', '"13"'))
    noise = "--noise paper-iid --snr 5"
    receiver = make_receiver("blanking", load_link("link.toml"), load_noise("paper-iid"))
    save_receiver("tuned.json", receiver.with_noise_power(0.5))
    assert "13" in run(f"evaluate other.toml {noise} --receivers tuned.json --out s").refusal

    bits = np.random.default_rng(0).integers(2, size=4 * 93, dtype=np.uint8)
    np.save("bits.npy", bits)
    assert run("transmit link.toml --bits bits.npy --out sent.npy").status == 0
    samples = np.load("sent.npy")
    samples[::50] += 5
    np.save("heard.npy", samples + 0.05 * np.random.default_rng(1).normal(size=samples.shape))
    done = run("receive link.toml heard.npy --receiver tuned.json --out result.npz")
    assert done.status == 0 and "parity" not in done.out + done.err
    np.testing.assert_array_equal(np.load("result.npz")["bits"], bits)
