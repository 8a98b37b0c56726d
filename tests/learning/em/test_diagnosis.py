import re

import numpy as np
import pytest

from jaxrx import fit_noise

TIME = np.arange(40_000)


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda x: x.view(float).clip(-40, 40).view(complex) - 0.01, "Clipping"),
        (lambda x: x.view(float).clip(-5, 5).view(complex), "Clipping"),
        (lambda x: x * np.minimum(1, 40 / abs(x)), "Clipping"),
        (lambda x: np.round(0.5 * x), "Coarse quantisation"),
        (lambda x: x * (1 + TIME / 80_000), "Drift"),
        (lambda x: x * (1 + (TIME > 25_000)), "Drift"),
        (lambda x: x + 3 * np.exp(-1j * TIME), r"Strong periodicity: a tone at -0\.1[56]"),
        (lambda x: x / abs(x) ** 0.9, "Poor fit: the distribution"),
    ],
)
def test_a_fault_gives_one_warning_that_names_it(traces, spoil, warning):
    (found,) = fit_noise(spoil(traces.iid()), interference=False).warnings
    assert re.search(warning, found)


def test_a_period_that_the_model_leaves_out_is_reported(traces):
    noise = traces.iid() * (1 + 19 * (TIME % 333.3 < 30))
    (found,) = fit_noise(noise, model="markov").warnings
    assert re.search("Strong periodicity: .* every 333 samples", found)


def test_a_tail_that_too_few_states_miss_is_reported(traces):
    (found,) = fit_noise(traces.iid(), states=2).warnings
    assert found.startswith("Poor fit: the strongest")


def test_clipping_that_a_filter_hides_can_be_declared(traces):
    (found,) = fit_noise(traces.iid(), clipped_share=0.002).warnings
    assert found.startswith("Clipping: 0.2%")


@pytest.mark.parametrize(("on", "off"), [(1, 50), (10, 90), (300, 3000), (1000, 1000)])
def test_bursts_of_any_length_raise_no_alarm(traces, on, off):
    for _ in range(4):
        assert fit_noise(traces.gaussian() + traces.bursts(on, off), states=2).warnings == ()
