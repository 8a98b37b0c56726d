import os
from types import SimpleNamespace

import pytest

from jaxrx.common import devices


@pytest.mark.parametrize(
    ("configured", "flags", "expected"),
    [
        (-1, "", {"jax_num_cpu_devices": 3}),
        (1, "", {}),
        (-1, "--xla_force_host_platform_device_count=8", {}),
    ],
)
def test_each_allowed_core_becomes_a_device_unless_the_user_chose(
    configured, flags, expected, monkeypatch
):
    changes = {}
    config = SimpleNamespace(values={"jax_num_cpu_devices": configured}, update=changes.__setitem__)
    monkeypatch.setattr(devices, "jax", SimpleNamespace(config=config))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    monkeypatch.setenv("XLA_FLAGS", flags)
    devices.use_all_cores()
    assert changes == expected
    assert os.environ["XLA_FLAGS"].startswith(flags)
    assert ("parallel-task" in os.environ["XLA_FLAGS"]) == bool(expected)
