"""The loudspeaker modem's recordings: the codewords that arrive, and the time that they take.

The time is the processor's, of a second pass, in which nothing is compiled.
"""

import time

import numpy as np

import jaxrx
from eval.study import Study, run
from eval.waveforms.loudspeaker import SAMPLE_RATE, link

FILES = ["iceland.wav", "room_2_2.wav", "room_cat.wav", "room_3.wav"]


def main(study: Study) -> None:
    def row(name: str) -> list[object]:
        if study.quick:
            samples = np.pad(link.transmit(bytes(range(162))), 1000)
        else:
            samples = jaxrx.read_capture(study.data / "waveforms" / name)[:]
        list(jaxrx.receive_packets(link, samples))
        began = time.process_time()
        found = list(jaxrx.receive_packets(link, samples))
        speed = len(samples) / SAMPLE_RATE / (time.process_time() - began)
        dropped = ", ".join(str(each.dropped_samples) for each in found if each.dropped_samples)
        return [f"`{name}`", len(found), sum(each.ok for each in found), dropped, f"{speed:.0f}"]

    header = ["recording", "codewords", "ok", "dropped samples", "times real time"]
    study.table("loudspeaker", header, map(row, study.pick(FILES, quick=["made up"])))


if __name__ == "__main__":
    run(main)
