"""Each parser meets damaged files with a result or an InputError, never with a traceback."""

import json
import re
import shutil
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

import jaxrx
from jaxrx.captures import write_samples
from jaxrx.storage.alist import load_alist
from jaxrx.storage.bits import read_bits
from jaxrx.storage.training import read_checkpoint

SAMPLES = Path(__file__).parent / "samples"
PRESETS = Path(jaxrx.__file__).parent / "storage" / "presets"
NOISE = np.random.default_rng(0).normal(size=40).round(3)
TOKEN = re.compile(rb'"[^"\n]*"|[-+]?\d[\d.eE+-]*|\w+|[^ ]', re.DOTALL)
NUMBERS = ["0", "-1", "2", "0.5", "1e999", "1e-320", "nan", "NaN", "9" * 20, "-" + "9" * 20]
NUMBERS += ["9" * 400, "0x" + "f" * 5000]
OTHERS = ['""', '"x"', r'"\u0000"', r'"\ud800"', "[]", "[[]]", "{}", "null", "true", "\n", ",", ""]
WORDS = [word.encode() for word in NUMBERS + OTHERS] + [b"\xff", b"\0"]
SIZES = [struct.pack("<I", size) for size in (0, 1, 2**31, 2**32 - 1)]
OCTAVE = (
    "# name: fs\n# type: scalar\n8\n# name: t\n# type: range\n# base, limit, increment\n0 2 1\n"
)
OCTAVE += "# name: x\n# type: complex matrix\n# rows: 1\n# columns: 3\n (1,2) (5,3) (0,4)\n"
SEGMENT = "Channels\t2\nDelta_X\t1\t0.5\nX_Value\ta\tb\n" + "".join(f"\t\t{x}\n" for x in NOISE[:9])
SIGMF = {"core:datatype": "ri8", "core:dataset": "a.npy", "core:num_channels": 1, "core:offset": 0}
SEGMENTS = [{"core:sample_start": start, "core:header_bytes": 8} for start in (0, 5)]
TRAINED_FOR = jaxrx.Link(
    tones=8,
    cyclic_prefix=1,
    nulls=[3],
    pilots=[0, 4],
    pilot_values=[1, 1j],
    power_delay_profile=[0.7, 0.3],
)


def capture(path):
    assert np.isfinite(jaxrx.read_capture(path)).all()


def training(path):
    stored = json.loads((SAMPLES / "training-v2.json").read_text())
    sizes = {name: len(group["offsets"]) for name, group in stored["parameters"].items()}
    with pytest.MonkeyPatch.context() as patch:  # so that the reading goes on past the settings
        patch.setattr("jaxrx.storage.settings.stored._is_same", lambda *_: True)
        return read_checkpoint(path, stored["settings"], sizes)


def run(path):
    link, noise = jaxrx.Link(tones=16), jaxrx.load_noise("awgn")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxrx.evaluation.monte_carlo._run", lambda *_: None)
        receiver = jaxrx.make_receiver("dft", link, noise)
        return str(jaxrx.evaluate(link, noise, receiver, [10, 11], errors=300, out=path.parent))


PARSERS = {
    **dict.fromkeys(
        ["a.wav", "a.npy", "a.npz", "a.sigmf", "b.sigmf-meta", "a.mat", "a.lvm"], capture
    ),
    **dict.fromkeys(["link-v1.toml", "link-v2.toml", "acoustic.toml"], jaxrx.load_link),
    **dict.fromkeys(["training-v1.json", "training-v2.json"], training),
    **dict.fromkeys(["run-v1/checkpoint.json", "run-v1/settings.json"], run),
    "noise-v1.json": jaxrx.load_noise,
    "receiver-v1.json": partial(jaxrx.load_receiver, link=TRAINED_FOR),
    "results-v2.csv": jaxrx.Results.load,
    "release/hamming.alist": load_alist,
    "bits.txt": read_bits,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = shutil.copytree(SAMPLES, tmp_path_factory.mktemp("files"), dirs_exist_ok=True)
    shutil.copy(PRESETS / "acoustic.toml", folder)
    wavfile.write(folder / "a.wav", 8000, (1000 * NOISE).astype("i2"))
    np.savez(folder / "a.npz", x=NOISE, fs=8000)
    for name in ("a.npy", "a.sigmf"):
        write_samples(folder / name, NOISE)
    (folder / "b.sigmf-meta").write_text(json.dumps({"global": SIGMF, "captures": SEGMENTS}))
    (folder / "a.mat").write_text(OCTAVE)
    (folder / "a.lvm").write_text("LabVIEW Measurement\n" + 2 * SEGMENT)
    (folder / "bits.txt").write_text("0 1 1 0\n1,0,0,1\n")
    return folder


def damage(data, random):
    """Replace a word, a number, a field of four bytes or a line, or cut the file short."""
    tokens = list(TOKEN.finditer(data.rstrip(b"\0")))
    numbers = [each for each in tokens if each[0][-1:].isdigit()]
    start, stop = random.choice(random.choice([tokens, numbers or tokens])).span()
    line = data[data.rfind(b"\n", 0, start) + 1 : data.find(b"\n", start) + 1]
    return random.choice(
        [data[:start] + random.choice(WORDS) + data[stop:]] * 6
        + [data[:start] + random.choice(SIZES) + data[start + 4 :], data[:stop]]
        + [data.replace(line, line * copies, 1) for copies in (0, 2)]
    )


@pytest.mark.parametrize("name", PARSERS)
def test_the_whole_file_is_read(folder, name):
    PARSERS[name](folder / name)


@pytest.mark.parametrize("name", PARSERS)
@settings(suppress_health_check=list(HealthCheck))
@given(random=st.randoms(use_true_random=True))
def test_a_damaged_file_is_read_or_refused(folder, name, random):
    whole = (path := folder / name).read_bytes()
    try:
        path.write_bytes(damage(whole, random))
        with suppress(jaxrx.InputError):
            PARSERS[name](path)
    finally:
        path.write_bytes(whole)
