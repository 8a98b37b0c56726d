"""jaxrx against its own FFTs and against its peers, side by side on one core.

Peers that are not installed are left out: pip install '.[peers]'. Pinning needs Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import jaxrx
from eval.benchmarks import baum_welch, bcjr, blind, evaluation, ldpc, nr, receivers, waterfall
from eval.benchmarks.large_capture import measure
from eval.benchmarks.timing import Call, seconds, side_by_side
from eval.study import Study, run

CORES = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
Row = list[str]
Variant = tuple[int, partial[Call]]  # how many units of work a call does, and its set-up


def main(study: Study) -> None:
    study.table("speed_own", ["work", "against", "ratio"], list(against_itself(study)))
    if study.quick:
        return
    header = ["work", "by", "at its best", "µs each", "over jaxrx's", "first call, s", "peak, MB"]
    study.table("speed_peers", header, list(against_peers()))
    study.table("speed_command", ["the command", "measured"], list(command()))


def against_itself(study: Study) -> Iterator[Row]:
    """An iteration's time is the difference between a long and a short run."""
    cases = [("ep", "paper-flat", 8)]
    if not study.quick:
        cases += [("ep", "paper-plc", 8), ("jis", "paper-flat", 45), ("jcis", "paper-plc", 150)]
    for name, preset, count in cases:
        short, long = (receivers.ours(jaxrx.load_link(preset), name, n * count) for n in (1, 3))
        times = side_by_side({"short": short, "long": long, "ffts": receivers.ffts()})
        each, pair = (times["long"] - times["short"]) / 2 / count, fft_pair(times["ffts"])
        work = (
            f"an iteration of `{name}` on `{preset}`, {1e9 * each / receivers.TONES:.1f} ns a tone"
        )
        yield [work, "an FFT and its inverse", f"{each / pair:.1f}"]
    if study.quick:
        return
    for work, against, links in [
        ("`ep` at 4096 tones, per tone", "256 tones", [(4096, "qam4"), (256, "qam4")]),
        ("`ep` with 256-QAM", "16-QAM", [(256, "qam256"), (256, "qam16")]),
    ]:
        calls = {link: receivers.ours(receivers.plc_like(*link)) for link in links}
        large, small = side_by_side(calls).values()
        yield [work, against, f"{large / small:.1f}"]
    yield at_the_waterfall()
    for name in ("ep", "ep-refined"):
        learning, told = side_by_side(blind.converged(name, "paper-bursty")).values()
        yield [
            f"blind `{name}`, once converged",
            "the same with its model",
            f"{learning / told:.2f}",
        ]


def at_the_waterfall(frames: int = 1024) -> Row:
    link = waterfall.link()
    evaluate = waterfall.ours(link, frames)
    times = side_by_side({"ours": evaluate, "ffts": receivers.ffts()}, turns=4)
    each = times["ours"] / (frames * link.symbols_per_frame * link.tones) * receivers.TONES
    work = f"`evaluate` with `ep` and a code, at an FER of {evaluate():.3f}"
    return [work, "an FFT and its inverse", f"{each / fft_pair(times['ffts']):.0f}"]


def fft_pair(time: float) -> float:
    return time / receivers.FFT_PAIRS


def against_peers() -> Iterator[Row]:
    def sionna(set_up: Callable[..., Call], *arguments: int, batches: list[int]) -> list[Variant]:
        return [
            (batch, partial(set_up, *arguments, batch=batch, compiled=compiled))
            for batch in batches
            for compiled in (False, True)
        ]

    yield from race(
        "an OFDM symbol of `paper-plc`",
        jaxrx=[(receivers.TONES // 256, partial(ep_on_plc))],
        sionna=sionna(receivers.sionna, batches=[64, 256, 1024]),
    )
    for length, batches in [(2016, [4, 16, 64]), (60_000, [1, 8, 32])]:
        yield from race(
            f"a codeword of {length:,} bits",
            jaxrx=[(batch, partial(ldpc.ours, length, batch=batch)) for batch in batches[:2]],
            sionna=sionna(ldpc.sionna, length, batches=batches),
        )
    yield from race_nr()
    yield from race_bcjr()
    names = {"jaxrx": "ours", "hmmlearn": "hmmlearn", "dynamax": "dynamax"}
    variants = {by: [(1, partial(getattr(baum_welch, name), 10**6))] for by, name in names.items()}
    yield from race("a Baum-Welch iteration", **variants)


def race_nr() -> Iterator[Row]:
    return race(
        f"a 5G NR codeword of {nr.LENGTH:,} bits",
        jaxrx=[(256, partial(nr.ours, batch=256))],
        sionna=[
            *(
                (batch, partial(nr.sionna, batch=batch, schedule=schedule))
                for batch in (4, 16, 64)
                for schedule in nr.ITERATIONS
            ),
            (16, partial(nr.sionna, batch=16, compiled=True)),
        ],
    )


def race_bcjr() -> Iterator[Row]:
    """Sionna keeps its BCJR decoder out of `torch.compile`."""
    return race(
        f"BCJR on {bcjr.BITS:,} bits",
        jaxrx=[(batch, partial(bcjr.ours, batch=batch)) for batch in (1, 16)],
        sionna=[
            (batch, partial(bcjr.sionna, batch=batch, algorithm=algorithm))
            for batch in (64, 256, 1024)
            for algorithm in ("map", "maxlog")
        ],
    )


def ep_on_plc() -> Call:
    return receivers.ours(jaxrx.load_link("paper-plc"))


def race(work: str, **entrants: list[Variant]) -> Iterator[Row]:
    """Each library's best variant. Its first call and peak memory are those of a fresh process."""
    entrants = {name: variants for name, variants in entrants.items() if find_spec(name)}
    everyone = [variant for variants in entrants.values() for variant in variants]
    times = side_by_side({variant: variant[1]() for variant in everyone}, turns=4)
    each = {variant: time / variant[0] for variant, time in times.items()}
    best = {name: min(variants, key=each.__getitem__) for name, variants in entrants.items()}
    for name, variant in best.items():
        fresh = measure(first_call, variant[1])
        options = ", ".join(f"{key}={value}" for key, value in variant[1].keywords.items())
        speed = f"{1e6 * each[variant]:,.1f}", f"{each[variant] / each[best['jaxrx']]:.1f}"
        cost = f"{fresh['seconds']:.1f}", f"{fresh['peak_bytes'] / 1e6:,.0f}"
        yield [work, name, options, *speed, *cost]


def first_call(set_up: Callable[[], Call]) -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = empty
        set_up()()


def command() -> Iterator[Row]:
    ask = partial(subprocess.run, [sys.executable, "-m", "jaxrx", "--help"], capture_output=True)
    yield ["`jaxrx --help`", f"{min(seconds(ask, time.perf_counter) for _ in range(5)):.2f} s"]
    for name, noise in (("ep", "paper-iid"), ("ep-refined", "paper-bursty")):
        cold, warm = evaluation.seconds_to_first_result(CORES[:2], noise)
        yield [f"first result of `{name}`, empty and full cache", f"{cold:.1f} s, {warm:.1f} s"]
    cost = measure(receivers.refined_gradient)
    yield ["compiling the gradient of `ep-refined`", f"{cost['seconds']:.0f} s"]
    with tempfile.TemporaryDirectory() as cache:
        turns = [[evaluation.frames_per_second(CORES[:n], cache) for n in (1, 2)] for _ in range(7)]
    one, gains = max(one for one, _ in turns), sorted(two / one for one, two in turns)
    pair = fft_pair(side_by_side({0: receivers.ffts()})[0]) * 256 / receivers.TONES
    yield ["`evaluate` on one core", f"{one:,.0f} frames/s, each {1 / one / pair:.0f} FFT pairs"]
    spread = f"the median of {len(gains)} turns, from {gains[0]:.2f} to {gains[-1]:.2f}"
    yield ["`evaluate` on two cores", f"{gains[len(gains) // 2]:.2f} times as many: {spread}"]


if __name__ == "__main__":
    os.sched_setaffinity(0, CORES[:1])
    run(main)
