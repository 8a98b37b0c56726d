"""jaxrx check"""

from jaxrx.cli import console
from jaxrx.common.errors import InputError

_DIFFERS = 1


def check() -> int:
    """Verify jaxrx on your GPU or TPU, against the CPU.

    It runs the main programs on small problems, on JAX's default device and on the CPU, and prints
    how far the results differ and how long each took. Without an accelerator, the CPU runs the
    accelerator's code too. It takes a minute or two, and exits with 1 if a result differs.
    """
    import jax

    from jaxrx.common.devices import compile_quickly
    from jaxrx.contracts.device import PROGRAMS, TOLERANCE, compare_with_cpu

    compile_quickly()
    try:
        jax.devices("cpu")
    except RuntimeError:
        raise InputError("the check needs the CPU too; add cpu to JAX_PLATFORMS") from None
    device = jax.devices()[0]
    console.say(f"JAX {jax.__version__} has {jax.device_count()} × {device.device_kind}.")
    if device.platform == "cpu":
        console.say("It found no GPU or TPU, so the accelerator's code runs on the CPU.")
    with console.progress() as bars:
        comparisons = list(bars.track(compare_with_cpu(), len(PROGRAMS), description="checking"))
    rows = [
        [name, f"{difference:.1e}", f"{1e3 * seconds:.1f}", f"{1e3 * cpu_seconds:.1f}"]
        for name, difference, seconds, cpu_seconds in comparisons
    ]
    console.table(["program", "relative difference", "accelerator's code, ms", "CPU's, ms"], rows)
    if differing := [each.name for each in comparisons if not each.agrees]:
        console.error(f"these differ from the CPU by over {TOLERANCE:g}: {'; '.join(differing)}")
        return _DIFFERS
    console.say(f"All agree with the CPU within {TOLERANCE:g}.")
    return 0
