"""The options of commands that spread their work over devices and hosts."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter


@Parameter(name="*", group="Several hosts")
@dataclass(frozen=True, kw_only=True)
class HostOptions:
    """How to find the other processes that run the same command.

    Parameters
    ----------
    distributed
        Join the other tasks of a Slurm, Open MPI, Kubernetes or TPU job.
    coordinator
        HOST:PORT on the first host, to join without such a scheduler.
    hosts
        The number of processes.
    host_index
        This process's place among them, from 0. Only the first writes and prints.
    """

    distributed: bool = False
    coordinator: Annotated[str | None, Parameter(env_var="JAX_COORDINATOR_ADDRESS")] = None
    hosts: Annotated[int | None, Parameter(env_var="JAX_NUM_PROCESSES")] = None
    host_index: Annotated[int | None, Parameter(env_var="JAX_PROCESS_ID")] = None

    @contextmanager
    def joined(self, *, compiles_quickly: bool = False) -> Iterator[None]:
        """Set up the devices, before JAX computes anything, and silence all hosts but the first."""
        from jaxrx.common import devices

        devices.use_all_cores()
        if compiles_quickly:
            devices.compile_quickly()
        if self != HostOptions():
            devices.join_hosts(self.coordinator, self.hosts, self.host_index)
        with nullcontext() if devices.is_first_host() else redirect_stdout(io.StringIO()):
            yield
