import os
from types import SimpleNamespace

import jax
import pytest

from jaxrx import InputError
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
    monkeypatch.setattr(devices, "_core_quotas", list)
    monkeypatch.setenv("XLA_FLAGS", flags)
    devices.use_all_cores()
    assert changes == expected
    assert os.environ["XLA_FLAGS"].startswith(flags)
    assert ("parallel-task" in os.environ["XLA_FLAGS"]) == bool(expected)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "6400000 100000"}, 8),
        ({"own": "0::/a/b", "a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_a_containers_quota_limits_the_devices(files, cores, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    changes = {}
    config = SimpleNamespace(values={"jax_num_cpu_devices": -1}, update=changes.__setitem__)
    monkeypatch.setattr(devices, "jax", SimpleNamespace(config=config))
    monkeypatch.setattr(devices, "_CGROUPS", tmp_path)
    monkeypatch.setattr(devices, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("XLA_FLAGS", "")
    devices.use_all_cores()
    assert changes == {"jax_num_cpu_devices": cores}


def test_the_code_path_is_the_contexts_then_the_variables_then_the_devices(monkeypatch):
    compiled = jax.jit(lambda: devices.is_cpu_path())
    assert compiled()
    with devices.code_path("accelerator"):
        assert not compiled()
    monkeypatch.setenv("JAXRX_CODE_PATH", "accelerator")
    assert not devices.is_cpu_path()
    with devices.code_path("cpu"):
        assert devices.is_cpu_path()
    with pytest.raises(InputError, match="choose from cpu, accelerator"):
        devices.code_path("gpu")


def test_quick_compiling_adds_only_the_flags_that_the_user_has_not_set(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_parallel_codegen_split_count=7")
    devices.compile_quickly()
    flags = os.environ["XLA_FLAGS"]
    assert flags.count("split_count") == 1 and "count=7" in flags and "unrolling" in flags
