from pathlib import Path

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
