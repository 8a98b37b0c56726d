"""A learned constellation and pilots against Gray 64-QAM with uniform pilots, on a coded link.

The link has 256 tones, 32 random nulls, 32 uniform pilots, five Rayleigh taps for each OFDM symbol,
and the 5G NR code of rate 1/2 over four symbols. All links have the same mean power, and `ep`. They
are learned without the code, on the cross-entropy of the coded bits. On a recording, the model and
the link are learned from the first half, and the second is replayed.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import jaxrx
from eval import common, recordings
from eval.study import Study, new_figure, run

GRAY, TARGET_FER = "Gray QAM, uniform pilots", 0.1
RECORDINGS = ["GR01", "CI01"]


def main(study: Study) -> None:
    gray, columns, learned = study.pick(coded_link, quick=common.small_coded_link)(), {}, {}
    for name, model, seen, unseen in noises(study):
        snr_db = threshold(study, gray, model, seen)
        links = {GRAY: gray}
        for kind in study.pick(["levels", "points"], quick=["levels"]):
            link = learn(study, gray, model, seen, snr_db - 1, kind)
            jaxrx.save_link(study.path(f"{name}_{kind}.toml"), link)
            links.setdefault("Gray QAM, learned pilots", with_parts(gray, link, gray))
            links[f"learned {kind} and pilots"] = learned[kind, name] = link
        near = threshold(study, gray, model, unseen) + np.array([-1.25, -0.5, 0.25])
        needed = {label: needs(study, link, model, unseen, near) for label, link in links.items()}
        reference = needed.pop(GRAY)
        gains = [reference - each for each in needed.values()]
        power = 10 * np.log10(np.mean(abs(np.array(link.plan.pilot_values)) ** 2))
        columns[name] = [*common.plus_minus(np.transpose([reference, *gains])), f"{power:z.1f}"]
    labels = [f"SNR of {GRAY}", *(f"gain of {label}" for label in needed), "learned pilots' power"]
    rows = zip(labels, *columns.values(), strict=True)
    study.table("transmitter", [f"dB, at FER {TARGET_FER}", *columns], rows)
    draw(study, learned)


def coded_link() -> jaxrx.Link:
    return jaxrx.Link(
        tones=256,
        cyclic_prefix=4,
        modulation="qam64",
        nulls=jaxrx.Placement(32, "random"),
        pilots=jaxrx.Placement(32),
        power_delay_profile=[0.2] * 5,
        code=jaxrx.load_code("5g-nr", dimension=2304, length=4608),
    )


def noises(study: Study) -> Iterator[tuple[str, jaxrx.NoiseModel, jaxrx.Noise, jaxrx.Noise]]:
    """A name, the receivers' model, and the noise to learn in and to test in."""
    simulated = jaxrx.load_noise("paper-iid")
    yield "paper-iid", simulated, simulated, simulated
    for name, *halves in study.pick(recordings.halves(study, RECORDINGS), quick=[]):
        fit = jaxrx.fit_noise(halves[0], states=3, spectrum=False, interference=False)
        yield name, fit.noise, *map(jaxrx.NoiseReplay, halves)


def with_parts(link: jaxrx.Link, pilots: jaxrx.Link, points: jaxrx.Link) -> jaxrx.Link:
    """The link with the grid of one other, and the constellation of a second."""
    same = {"cyclic_prefix": link.cyclic_prefix, "channel": link.channel, "code": link.code}
    return jaxrx.Link.from_parts(pilots.grid, points.constellation, **same)


def learn(
    study: Study,
    link: jaxrx.Link,
    model: jaxrx.NoiseModel,
    noise: jaxrx.Noise,
    snr_db: float,
    kind: str,
) -> jaxrx.Link:
    receiver = jaxrx.make_receiver(
        "ep", link.without_code(), model, iterations=study.pick(4, quick=1)
    )
    options = common.effort(study, steps=200, batch_size=4) | {"progress": not study.quick}
    training = jaxrx.train(
        receiver, noise, snr_db, learn=[kind, "pilots"], loss="coded-bits", **options
    )
    return with_parts(link, training.link, training.link)


def error_rates(
    study: Study,
    link: jaxrx.Link,
    model: jaxrx.NoiseModel,
    noise: jaxrx.Noise,
    snr_db: np.ndarray,
    **options: float,
) -> jaxrx.Results:
    receiver = jaxrx.make_receiver(study.pick("ep", quick="dft"), link, model)
    return jaxrx.evaluate(
        link, noise, {"": receiver}, snr_db, metric="fer", match_power=False, **options
    )


def threshold(study: Study, link: jaxrx.Link, model: jaxrx.NoiseModel, noise: jaxrx.Noise) -> float:
    """Roughly the SNR at which the link meets the target."""
    if study.quick:
        return 5.0
    options = {"frames": 96, "stop_below": TARGET_FER, "seed": 100}
    curve = error_rates(study, link, model, noise, np.arange(-2, 30, 2), **options).curve("")
    return crossing(curve.snr_db[-2:], curve.value[-2:], 96)


def needs(
    study: Study, link: jaxrx.Link, model: jaxrx.NoiseModel, noise: jaxrx.Noise, snr_db: np.ndarray
) -> np.ndarray:
    """The SNR for the target in each repeat. All links meet the same bits, channels and noise."""
    frames, found = study.pick(160, quick=8), []
    for seed in range(study.pick(6, quick=2)):
        results = error_rates(study, link, model, noise, snr_db, frames=frames, seed=seed)
        found.append(crossing(snr_db, results.curve("").value, frames))
    return np.array(found)


def crossing(snr_db: np.ndarray, rates: np.ndarray, frames: int) -> float:
    """Where a straight line on the probit scale meets the target."""
    line = stats.linregress(snr_db, stats.norm.ppf((rates * frames + 0.5) / (frames + 1)))
    return (stats.norm.ppf(TARGET_FER) - line.intercept) / line.slope if line.slope else np.nan


def draw(study: Study, learned: dict[tuple[str, str], jaxrx.Link]) -> None:
    shown = {key: link for key, link in learned.items() if key[1] == "paper-iid"}
    figure, panels = new_figure(1, len(shown), panel=(3.2, 3.3))
    for axes, ((kind, name), link) in zip(panels, shown.items(), strict=True):
        points = np.asarray(link.constellation.points)
        axes.plot(points.real, points.imag, "o", markersize=3.5)
        axes.set(title=f"{kind}, learned in {name}", xlabel="in-phase", ylabel="quadrature")
        axes.set_aspect("equal")
    study.figure("transmitter", figure)


if __name__ == "__main__":
    run(main)
