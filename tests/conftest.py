import gc
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

# Nearly all of the tests' time is compiling. `XLA_FLAGS= make test` runs them on optimised code.
_OLD_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
_ONE_MODULE = " --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0" + _OLD_EMITTERS + _ONE_MODULE
)

# Two workers have no core to spare for OpenBLAS's threads, which spin while they wait.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The workers and subprocesses of a run share its compiled code. The first process removes it.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxrx-tests-", ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"

# Tracing makes millions of objects that live on, and each full collection visits them all.
gc.set_threshold(1_000_000, 20, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """Each compiled kernel takes memory maps, and a process that has used up Linux's crashes."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the third-party data in ../shared is absent")
    return folder


def pytest_sessionfinish():
    """Spare the collections that pytest ends with: they take so long that xdist cuts in."""
    gc.freeze()
