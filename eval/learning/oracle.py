"""Learned noise models against the true one, on the same frames of paper-plc, by SNR.

Every receiver is ep with its default schedule. The wrong models have all variances 10 dB too high
or too low, and no memory; unrolling starts from them and learns the noise model alone. The limits
come from repeats with other frames and, for EM, another quiet trace.
"""

import jax
import numpy as np
from matplotlib.axes import Axes

import jaxrx
from eval import common
from eval.benchmarks.timing import frames_of
from eval.study import Study, line_style, new_figure, run

PARAMETERS = ["model", "variances", "probabilities", "probabilities of staying"]
BLIND = "blind EM, 100 symbols"
DRAWN = ["EM, 100,000 samples", BLIND, "unrolled from +10 dB", "unrolled from −10 dB"]


class Attenuated(jaxrx.BlindReceiver):
    """A blind receiver behind an attenuator that it knows nothing of."""

    amplitude: jax.Array

    def __init__(self, receiver: jaxrx.TurboReceiver, amplitude: float) -> None:
        super().__init__(receiver.link, receiver, pool=100)
        self.amplitude = jax.numpy.asarray(amplitude, float)

    def __call__(self, samples: jax.Array, *, trace: bool = False) -> jaxrx.Reception:
        return super().__call__(samples * self.amplitude, trace=trace)


def main(study: Study) -> None:
    link, names = common.pick_link(study, jaxrx.load_link("paper-plc")), common.noise_names(study)
    snr_db = study.pick([-15, -10, -5, 0, 5, 10], quick=[-15, -10, -5])
    figure, panels = new_figure(2, len(names), panel=(4.4, 3.0), sharex=True, sharey="row")
    for column, name in enumerate(names):
        noise = jaxrx.load_noise(name)
        oracle = common.ep(study, link, noise)
        blind = {BLIND: Attenuated(oracle, 1), "blind EM, samples × 1e-5": Attenuated(oracle, 1e-5)}
        unrolled, repeats = wrong_and_unrolled(study, oracle, snr_db[1:-1]), []
        for seed in range(study.pick(6, quick=2)):
            fitted = oracle.with_noise(common.fit_quiet_trace(noise, 100_000, seed))
            receivers = {common.ORACLE: oracle, DRAWN[0]: fitted, **blind, **unrolled}
            options = {"frames": study.pick(500, quick=100), "seed": seed, "match_power": False}
            repeats.append(
                study.evaluate(f"{name}-{seed}", link, noise, receivers, snr_db, **options)
            )
        study.table(
            f"{name}-loss",
            [f"loss in {name}, dB", *(f"at {snr} dB" for snr in snr_db[1:])],
            [
                [label, *common.plus_minus(common.loss_db(each, label)[1:] for each in repeats)]
                for label in list(receivers)[1:]
            ],
        )
        models = {label: each.noise for label, each in receivers.items() if label not in blind}
        if not study.quick:
            models[BLIND] = blind_model(oracle)
        rows = [[label, *common.describe(model)] for label, model in models.items()]
        study.table(f"{name}-parameters", PARAMETERS, rows)
        draw(panels[column], panels[column + len(names)], name, repeats)
    study.figure("learned_oracle", figure)


def wrong_and_unrolled(
    study: Study, oracle: jaxrx.TurboReceiver, snr_db: list[int]
) -> dict[str, jaxrx.Receiver]:
    noise, wrong, unrolled = oracle.noise, {}, {}
    memoryless = noise
    if noise.transition is not None:
        memoryless = jaxrx.MarkovNoise(noise.variances, [noise.probabilities] * noise.states)
    for error, factor in (("+10 dB", 10), ("−10 dB", 0.1)):
        start = wrong[f"wrong by {error}"] = oracle.with_noise(memoryless.scaled(factor))
        options = common.effort(study, steps=150, batch_size=64, learning_rate=0.2)
        training = jaxrx.train(start, noise, snr_db, learn="noise", **options)
        unrolled[f"unrolled from {error}"] = training.receiver
    return unrolled | wrong


def blind_model(oracle: jaxrx.TurboReceiver) -> jaxrx.NoiseModel:
    """What blind EM finds in 100 frames at 0 dB, in the units of the true model."""
    link, noise = oracle.link, oracle.noise
    factor = link.noise_power(0) / noise.power
    _, estimate = jaxrx.BlindReceiver(link, oracle).track(frames_of(link, noise, 0, 100).samples)
    return estimate.noise.scaled(1 / factor)


def draw(rates: Axes, losses: Axes, title: str, repeats: list[jaxrx.Results]) -> None:
    snr_db = repeats[0].curve(common.ORACLE).snr_db[1:]
    for index, label in enumerate([*DRAWN, "wrong by +10 dB", "wrong by −10 dB"]):
        ser = np.mean([each.curve(label).value[1:] for each in repeats], axis=0)
        rates.semilogy(snr_db, ser, **line_style(index), label=label)
        if label in DRAWN:
            loss = common.mean_and_margin(common.loss_db(each, label)[1:] for each in repeats)
            losses.errorbar(snr_db + 0.2 * (index - 1.5), *loss, **line_style(index), capsize=2)
    ser = np.mean([each.curve(common.ORACLE).value[1:] for each in repeats], axis=0)
    rates.semilogy(snr_db, ser, "k--", label=common.ORACLE)
    rates.set(title=title, ylabel="SER")
    rates.legend(fontsize=7)
    losses.axhline(0, color="black", linestyle="--")
    losses.set(xlabel="SNR, dB", ylabel="loss against the oracle, dB")


if __name__ == "__main__":
    run(main)
