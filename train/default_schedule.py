"""Find the schedule that `ep` ships with: python train/default_schedule.py [STEPS]

Most frames converge in three iterations, so those are trained to be the best three. The rows that
this prints are `_OPENING` in jaxrx/receivers/turbo/configurations.py.
"""

import sys

import numpy as np

import jaxrx

link, noise = jaxrx.load_link("paper-plc"), jaxrx.load_noise("paper-iid")
start = jaxrx.make_receiver("ep", link, noise, iterations=3)
steps = int(*sys.argv[1:] or [400])
training = jaxrx.train(
    start, noise, [-10, -5, 0, 5], learn="schedule", steps=steps, batch_size=256, progress=True
)

found = training.receiver.schedule.to_dict()
for side in ("channel", "impulses"):
    print(side, tuple(tuple(np.ravel(row).round(2).tolist()) for row in found[side].values()))
