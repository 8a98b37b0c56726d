"""Find the schedule that `ep` ships with: python train/default_schedule.py [STEPS]

It is trained as it runs, with each frame stopping once it has settled. The rows that it prints are
`_QUICK` in jaxrx/receivers/configurations.py.
"""

import sys

import numpy as np

import jaxrx

link, noise = jaxrx.load_link("paper-plc"), jaxrx.load_noise("paper-iid")
default = jaxrx.make_receiver("ep", link, noise)

ones, ramp = np.ones((8, 1)), np.minimum(np.arange(1, 9)[:, None] ** 2 / 9, 1)
plain = {
    "channel": {"damping": 0.95 * ones, "data_weight": ramp, "variance_scale": ones},
    "impulses": {"damping": 0.95 * ones, "data_weight": ones, "variance_scale": 1.2 * ones},
}
start = default.with_schedule(jaxrx.Schedule.from_dict(default.schedule.to_dict() | plain))
steps = int(*sys.argv[1:] or [500])
training = jaxrx.train(
    start, noise, [-10, -7, -4, 0], learn="schedule", steps=steps, batch_size=128, progress=True
)

found = training.receiver.schedule.to_dict()
for side, settings in plain.items():
    for name in settings:
        print(f"{side:8} {name:14}", tuple(np.ravel(found[side][name]).round(2).tolist()))
