"""One channel for 20 OFDM symbols: paper-plc with a training symbol in place of its pilots."""

import jaxrx
from eval import common
from eval.study import Study, new_figure, run


def main(study: Study) -> None:
    plc, noise = jaxrx.load_link("paper-plc"), jaxrx.load_noise("paper-iid")
    link = jaxrx.Link(
        tones=plc.tones,
        cyclic_prefix=plc.cyclic_prefix,
        nulls=plc.plan.nulls,
        training=1,
        data_symbols=19,
        power_delay_profile=plc.power_delay_profile,
        fading="frame",
    )
    link = common.pick_link(study, link)
    receivers = ["dft", common.ep(study, link, noise), common.BOUND]
    snr_db, frames = study.pick(([-5, 0, 5, 10, 15, 20], 1500), quick=([-18, -15], 64))
    results = study.evaluate("shared_channel", link, noise, receivers, snr_db, frames=frames)
    figure, (axes,) = new_figure()
    results.draw(axes)
    study.figure("shared_channel", figure)
    rows = [
        [at, *(f"{results[name, at].ser:.3e}" for name in ("ep", common.BOUND)), f"{loss:z.2f}"]
        for at, loss in zip(snr_db, common.loss_db(results, "ep", common.BOUND), strict=True)
    ]
    study.table("shared_channel", ["SNR, dB", "SER of ep", "of the bound", "loss, dB"], rows)


if __name__ == "__main__":
    run(main)
