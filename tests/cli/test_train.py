import json
from pathlib import Path

import numpy as np
import pytest

import jaxrx

TRAIN = "train link.toml --iterations 2 --snr -12 --steps 10 --batch-size 16 --out receiver.json"


@pytest.fixture(autouse=True)
def link(scratch):
    Path("link.toml").write_text(
        '[ofdm]\ntones = 64\nnulls = { count = 16, placement = "random" }\n'
    )


def test_its_receiver_is_plotted_stored_and_evaluated(run):
    assert run(TRAIN, "--noise", "paper-iid").status == 0
    names = {path.name for path in Path().iterdir()}
    assert names == {"link.toml", "receiver.json", "receiver.training.png"}
    done = run(
        "evaluate link.toml --noise paper-iid --receivers receiver.json ep --iterations 2",
        *["--snr", "-12", "--frames", "500", "--out", "run"],
    )
    assert done.status == 0
    trained, start = jaxrx.Results.load("run")
    assert trained.ser < start.ser


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "either --noise"),
        ("--noise paper-iid --learn colour", "colour"),
        ("--noise paper-iid --receiver dft", "dft"),
    ],
)
def test_a_mistake_leaves_the_old_receiver(run, words, cause):
    Path("receiver.json").write_text("old")
    assert cause in run(f"{TRAIN} {words}").refusal
    assert Path("receiver.json").read_text() == "old"


@pytest.mark.slow
def test_a_learned_link_is_saved_and_every_command_takes_it(run):
    Path("link.toml").write_text('[ofdm]\ntones = 16\nmodulation = "qam16"\npilots = [0]\n')
    words = "--noise awgn --receiver dft --learn points pilots --snr 5 --axis ebn0 --steps 10"
    done = run(f"train link.toml {words} --batch-size 16 --out new.json")
    assert "Eb/N0, dB" in done.out and "new.link.toml" in done.out
    assert abs(jaxrx.load_link("new.link.toml").plan.pilot_values[0]) < 1  # the channel is known
    assert run("transmit new.link.toml --frames 8 --save-bits bits.npy --out sent.npy").status == 0
    assert run("receive new.link.toml sent.npy --receiver new.json --out got.npz").status == 0
    np.testing.assert_array_equal(np.load("got.npz")["bits"], np.load("bits.npy").ravel())
    words = "--noise awgn --receivers new.json --snr 5 --frames 8 --out run"
    assert run(f"evaluate new.link.toml {words}").status == 0
    assert "another link" in run(f"evaluate link.toml {words}").refusal


def test_a_receiver_in_a_python_file_is_trained_and_its_arrays_are_stored(run):
    Path("own.py").write_text(
        "import functools, jax.numpy as jnp\n"
        "def slicer(gain, samples, link, noise):\n"
        "    return gain * link.demodulate(samples)[..., 0, :].real\n"
        "mine = functools.partial(slicer, jnp.array(0.5))\n"
    )
    Path("link.toml").write_text('[ofdm]\ntones = 16\nmodulation = "bpsk"\n')
    words = "--noise awgn --receiver own.py:mine --snr 0 --steps 10 --batch-size 16 --out own.json"
    assert run(f"train link.toml {words}").status == 0
    (gain,) = json.loads(Path("own.json").read_text())["arrays"].values()
    assert gain["values"][0] > 0.8
