import numpy as np
import pytest

import jaxrx

SCHEDULE = jaxrx.make_receiver(
    "ep", jaxrx.load_link("paper-plc"), jaxrx.load_noise("paper-iid"), iterations=2
).schedule


def test_plain_values_come_back_as_the_same_schedule():
    again = jaxrx.Schedule.from_dict(SCHEDULE.with_damping(0.25).to_dict())
    np.testing.assert_allclose([again.channel.damping, again.impulses.damping], 0.25, rtol=1e-5)
    np.testing.assert_allclose(again.channel.data_weight, [[0.5], [1]], atol=1e-4)
    assert (again.iterations, again.decode) == (2, SCHEDULE.decode)


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("damping", [[0.5], [1.5]], "damping must be from 0 to 1"),
        ("variance_scale", [[1], [0]], "positive and finite"),
        ("data_weight", [[1]], "must be 2 rows"),
        ("damping", [[1], [1, 1]], "must be 2 rows"),
    ],
)
def test_a_wrong_setting_is_named(name, rows, cause):
    values = SCHEDULE.to_dict()
    values["impulses"][name] = rows
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.Schedule.from_dict(values)
