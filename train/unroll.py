"""Tune a receiver on a recording: python train/unroll.py CAPTURE receiver.json [STEPS]"""

import sys

import jaxrx

capture_path, receiver_path, *steps = sys.argv[1:]
link, snr_db = jaxrx.load_link("paper-flat"), [-6, -3, 0]

trace = jaxrx.to_baseband(jaxrx.read_capture(capture_path))
seen, unseen = trace[: len(trace) // 2], trace[len(trace) // 2 :]

start = jaxrx.make_receiver("ep", link, jaxrx.fit_noise(seen).noise, iterations=4)
training = jaxrx.train(
    start, jaxrx.NoiseReplay(seen), snr_db, steps=int(*steps or [200]), progress=True
)
jaxrx.save_receiver(receiver_path, training.receiver)

receivers = {"EM": start, "unrolled": training.receiver}
for point in jaxrx.evaluate(link, jaxrx.NoiseReplay(unseen), receivers, snr_db, frames=2000):
    print(f"{point.receiver:9} {point.snr_db:3g} dB   SER {point.ser:.2e}")
