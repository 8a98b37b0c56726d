"""The choice between the code for a CPU and for an accelerator, and sharing frames among devices.

Every host runs the same program on the same values. Only `use_all_cores`, `compile_quickly` and
`join_hosts` change JAX's state; they are for a program's first lines, and the library never calls
them.
"""

import json
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrx.common.errors import InputError, unknown_choice

Tree = TypeVar("Tree")

FRAMES = "frames"  # the mesh's one axis

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

_CODE_PATHS = ("cpu", "accelerator")
_CODE_PATH = jax.make_user_context(None)  # part of the key of every compiled program


def code_path(name: str) -> AbstractContextManager[None]:
    """A context in which jaxrx builds its programs for a CPU, or for an accelerator.

    The two give the same results up to rounding, and either runs on any device. A CPU takes frames
    and codewords in turn and skips those that are done; an accelerator takes them all at once.
    Outside this context the variable JAXRX_CODE_PATH chooses, or else JAX's default device.

    Args:
        name: ``"cpu"`` or ``"accelerator"``.

    Returns:
        A context manager, for the current thread.

    Raises:
        InputError: For any other name.

    >>> with code_path("accelerator"):
    ...     is_cpu_path()
    False
    """
    return _CODE_PATH(_known_path(name))


def is_cpu_path() -> bool:
    """Whether the `code_path` is the CPU's. All code that differs between devices asks here."""
    if name := _CODE_PATH.value or os.environ.get("JAXRX_CODE_PATH"):
        return _known_path(name) == "cpu"
    return default_platform() == "cpu"


def default_platform() -> str:
    """The kind of device that JAX computes on, which `jax.default_device` may have changed."""
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return getattr(device, "platform", device)


def by_code_path(
    *operands: Any, cpu: Callable[..., Tree], accelerator: Callable[..., Tree]
) -> Tree:
    """Call one of two equivalent functions. A program exported for another device gets its own."""
    if not is_cpu_path():
        return accelerator(*operands)
    return jax.lax.platform_dependent(*operands, cpu=cpu, default=accelerator)


def _known_path(name: str) -> str:
    if name not in _CODE_PATHS:
        raise unknown_choice("code path", name, _CODE_PATHS)
    return name


def frame_mesh() -> Mesh:
    """All devices of all hosts, in a row."""
    return Mesh(np.array(jax.devices(default_platform())), (FRAMES,))


def on_each_device(function: Callable[[Any, Any], Tree], mesh: Mesh, common: Any, own: Any) -> Tree:
    """Run ``function(common, part)`` on every device, with its part of `own`. Call it under jit.

    The arrays of `own` are cut along their first axis, and those of the results joined along it.
    `function` can use collectives over `FRAMES`.
    """
    arrays, rest = eqx.partition(common, eqx.is_array)
    return jax.shard_map(
        lambda arrays, part: function(eqx.combine(arrays, rest), part),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec(FRAMES)),
        out_specs=PartitionSpec(FRAMES),
        check_vma=False,
    )(arrays, own)


def replicate(tree: Tree, mesh: Mesh) -> Tree:
    """Copy the arrays of `tree` to every device, once instead of at every call."""
    return _place(tree, NamedSharding(mesh, PartitionSpec()))


def shard(tree: Tree, mesh: Mesh) -> Tree:
    """Give each device an equal part of the first axis of the arrays of `tree`."""
    return _place(tree, NamedSharding(mesh, PartitionSpec(FRAMES)))


def _place(tree: Tree, sharding: NamedSharding) -> Tree:
    def place(leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf
        return jax.make_array_from_callback(leaf.shape, sharding, np.asarray(leaf).__getitem__)

    return jax.tree.map(place, tree)


def gather(tree: Tree) -> Tree:
    """The whole of each sharded array, in NumPy, on every host."""
    if jax.process_count() == 1:
        return jax.device_get(tree)
    return multihost_utils.process_allgather(tree, tiled=True)


def is_first_host() -> bool:
    """Whether this is the process that writes files and prints."""
    return jax.process_index() == 0


def on_any_host(*flags: bool) -> list[bool]:
    """Whether each flag is set on some host, so that all take the same decision."""
    if jax.process_count() == 1:
        return list(flags)
    return multihost_utils.process_allgather(np.array(flags)).any(axis=0).tolist()


def from_first_host(action: Callable[[], Tree]) -> Tree:
    """Run `action` on the first host alone. All get its JSON value, or raise its `InputError`."""
    if jax.process_count() == 1:
        return action()
    text = b""
    if is_first_host():
        try:
            text = json.dumps({"value": action()}).encode()
        except InputError as error:
            text = json.dumps({"error": str(error)}).encode()
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(text))))
    sent = multihost_utils.broadcast_one_to_all(np.frombuffer(text.ljust(length), np.uint8))
    outcome = json.loads(np.asarray(sent, np.uint8).tobytes())
    if "error" in outcome:
        raise InputError(outcome["error"])
    return outcome["value"]


def use_all_cores() -> None:
    """Make each core that this process may use a CPU device, unless the user has set the count.

    It has no effect once JAX has computed anything.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if (
        jax.config.values["jax_num_cpu_devices"] > 0
        or "xla_force_host_platform_device_count" in flags
    ):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", min([cores or 1, *_core_quotas()]))
        # With a device on every core, cutting each operation into threads too only adds waiting.
        # AVX-512, where there is any, gains a tenth.
        _add_flags(
            xla_disable_hlo_passes="cpu-parallel-task-assigner", xla_cpu_prefer_vector_width=512
        )


def compile_quickly() -> None:
    """Have XLA compile for a CPU in about half the time, into code that is up to a tenth slower.

    It has no effect once JAX has computed anything.
    """
    _add_flags(
        xla_backend_extra_options="xla_cpu_disable_loop_unrolling=true",
        xla_cpu_parallel_codegen_split_count=max(jax.config.values["jax_num_cpu_devices"], 1),
    )
    if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it no longer has
        _add_flags(xla_cpu_use_fusion_emitters="false")


def _add_flags(**wanted: object) -> None:
    """Set those of XLA's flags that the user has not."""
    flags = os.environ.get("XLA_FLAGS", "")
    added = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *added]).strip()


def _core_quotas() -> Iterator[int]:
    """The cores' worth of time that a container, or any control group above us, allows on Linux."""
    groups = {""}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if {"", "cpu"} & set(controllers.split(",")):
                groups |= {str(group).lstrip("/") for group in (Path(name), *Path(name).parents)}
    for group in groups:
        second, first = _CGROUPS / group, _CGROUPS / "cpu" / group  # versions of the layout
        for files in (
            [second / "cpu.max"],
            [first / f"cpu.cfs_{n}_us" for n in ("quota", "period")],
        ):
            with suppress(OSError, ValueError):  # no quota is "max" or -1
                quota, period = map(int, " ".join(map(Path.read_text, files)).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def join_hosts(
    coordinator: str | None = None, hosts: int | None = None, host_index: int | None = None
) -> None:
    """Start `jax.distributed`, before JAX computes anything.

    JAX takes what is not given from Slurm, Open MPI, Kubernetes or a TPU pod.
    """
    if hosts is not None and host_index is not None and not 0 <= host_index < hosts:
        raise InputError(f"the host index is {host_index}, but {hosts} hosts count from 0")
    if coordinator is not None and not re.fullmatch(r".+:\d{1,5}", coordinator):
        raise InputError(f"the coordinator must be given as HOST:PORT, not {coordinator!r}")
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    try:
        jax.distributed.initialize(coordinator, hosts, host_index)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot join the other hosts ({error}); outside a cluster scheduler, give the "
            "coordinator's HOST:PORT, the number of hosts and this host's index"
        ) from error
    counts = list(Counter(device.process_index for device in jax.devices()).values())
    if len(set(counts)) > 1:
        raise InputError(
            f"the hosts have {counts} devices, and JAX needs the same number on each; "
            "on CPUs, set it with JAX_NUM_CPU_DEVICES"
        )
