import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxrx
from jaxrx import Results

LINK = '[ofdm]\ntones = 16\ncyclic_prefix = 0\nmodulation = "qam4"\n'
SWEEP = "evaluate link.toml --noise awgn --receivers dft --snr -1.5 11 12 --errors 300"
KILLED_AT_SECOND_SAVE = """
import os, signal, sys
from jaxrx.cli import main
from jaxrx.evaluation import monte_carlo
from jaxrx.storage import results

def write_points(path, points, write=results.write_points):
    if path.exists():  # the checkpoint is now ahead of results.csv, in the middle of a point
        os.kill(os.getpid(), signal.SIGKILL)
    write(path, points)

results.write_points, monte_carlo._SECONDS_BETWEEN_SAVES = write_points, 0
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def small_link_and_no_plots(scratch, monkeypatch):
    Path("link.toml").write_text(LINK)
    monkeypatch.setattr(Results, "plot", lambda *_: None)


def counts(results):
    return [(p.snr_db, p.frames, p.frame_errors, p.bit_errors, p.symbol_errors) for p in results]


@pytest.fixture
def unbroken():
    link, noise = jaxrx.load_link("link.toml"), jaxrx.load_noise("awgn")
    return counts(jaxrx.evaluate(link, noise, "dft", [-1.5, 11, 12], errors=300))


def test_it_prints_each_point_and_then_a_table(run, unbroken):
    done = run(f"{SWEEP} --max-frames 1e6 --out run")
    assert done.status == 0
    assert counts(results := Results.load("run")) == unbroken
    assert "dft at -1.5 dB: SER" in done.err
    assert all(f"{point.ser_high:.2e}" in done.out for point in results)


def test_the_time_limit_says_how_to_go_on(run):
    assert "repeat the command" in run(f"{SWEEP} --time-limit 1e-9 --out run").out


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGKILL")
def test_a_run_killed_on_three_devices_resumes_on_one(run, python, unbroken, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("JAX_NUM_CPU_DEVICES", "3")
        killed = python("-c", KILLED_AT_SECOND_SAVE, *SWEEP.split(), "--out", "run")
    assert killed.status == -signal.SIGKILL, killed.err
    assert len(Results.load("run").points) == 1
    Path("run/.results.99.partial.csv").write_text("rece")
    assert "seed is 0 there and 5 here" in run(f"{SWEEP} --seed 5 --out run").refusal
    assert "resuming" in run(f"{SWEEP} --out run").err
    assert counts(Results.load("run")) == unbroken
    assert not list(Path("run").glob("*partial*"))


@pytest.mark.slow
def test_two_hosts_count_what_one_does_and_only_the_first_writes(unbroken):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_COORDINATOR_BIND_ADDRESS": address}
    command = f"-m jaxrx {SWEEP} --coordinator {address} --hosts 2".split()
    hosts = [
        subprocess.Popen(
            [sys.executable, *command, "--host-index", str(index), "--out", f"run{index}"],
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        for index in range(2)
    ]
    try:
        printed = [host.communicate(timeout=600)[0] for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    assert [host.returncode for host in hosts] == [0, 0]
    assert counts(Results.load("run0")) == unbroken
    assert ["95% limits" in text for text in printed] == [True, False]
    assert not Path("run1").exists()


def test_a_capture_is_fitted_on_its_first_half_and_replayed_from_its_second(run, monkeypatch):
    samples = np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j] * np.repeat([1, 3], 2000)
    np.save("noise.npy", samples)
    calls = []
    monkeypatch.setattr(
        jaxrx, "evaluate", lambda *given, model, **_: calls.append((*given, model)) or Results(())
    )
    done = run("evaluate link.toml --capture noise.npy --states 1 --snr 0 --out run")
    ((_, replay, receivers, _, model),) = calls
    assert (len(replay.recording), float(replay.power)) == (2000, pytest.approx(18, rel=0.1))
    assert (list(receivers), float(model.power)) == (["ep"], pytest.approx(2, rel=0.1))
    assert "125.0 frames" in done.out


def test_files_are_levelled_and_labelled_and_iterations_go_to_those_that_iterate(run, monkeypatch):
    link, noise = jaxrx.load_link("link.toml"), jaxrx.load_noise("paper-iid")
    for path in ("tuned.json", "ep.json"):
        jaxrx.save_receiver(path, jaxrx.make_receiver("ep", link, noise.scaled(1e-6), iterations=5))
    calls = []
    monkeypatch.setattr(jaxrx, "evaluate", lambda *given, **_: calls.append(given) or Results(()))
    names = "DFT ep ep tuned.json ep.json blind"
    run(
        f"evaluate link.toml --noise paper-iid --receivers {names} --iterations 3 --snr 0 --out run"
    )
    receivers = calls[0][2]
    assert list(receivers) == ["dft", "ep", "tuned", "ep.json", "blind"]
    assert receivers["blind"] == "blind"
    assert (receivers["ep"], receivers["tuned"].iterations) == ("ep:iterations=3", 5)
    assert float(receivers["tuned"].noise.power) == pytest.approx(38, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "either --noise"),
        ("--noise awgn --capture short.npy", "either --noise"),
        ("--noise awgn --states 2", "no effect on --noise"),
        ("--noise awgn --receivers dft --iterations 3", "--iterations has no effect on dft"),
        ("--noise awgn --receivers jcsi", "did you mean"),
        ("--noise awgn --frames 10 --errors 5", "either frames"),
        ("--noise awgn --coordinator nowhere", "HOST:PORT"),
        ("--noise awgn --hosts 2 --host-index 2", "count from 0"),
        ("--capture short.npy", "one frame needs 16"),
    ],
)
def test_mistakes_are_named_and_leave_nothing(run, words, message):
    np.save("short.npy", np.exp(1j * np.arange(30)))
    assert message in run(f"evaluate link.toml --snr 0 --out run {words}").refusal
    assert not Path("run").exists()


def test_a_file_is_no_folder(run):
    assert "cannot write" in run(f"{SWEEP} --out link.toml").refusal
    assert Path("link.toml").read_text() == LINK


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_receiver_file_whose_name_is_not_utf8_gets_a_label(run, monkeypatch):
    link, noise = jaxrx.load_link("link.toml"), jaxrx.load_noise("awgn")
    jaxrx.save_receiver("caf\udce9.json", jaxrx.make_receiver("dft", link, noise))
    calls = []
    monkeypatch.setattr(jaxrx, "evaluate", lambda *given, **_: calls.append(given) or Results(()))
    run("evaluate link.toml --noise awgn --receivers caf\udce9.json --snr 0 --out run")
    assert list(calls[0][2]) == [r"caf\xe9"]
