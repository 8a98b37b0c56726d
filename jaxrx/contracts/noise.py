"""The contract of a noise source, and of a noise model's denoiser."""

from jaxrx.common.reporting import Subject
from jaxrx.noise import Noise, NoiseModel
from jaxrx.noise.contract import check_denoiser, check_source


def check_noise(noise: Noise) -> None:
    """Try a noise of your own against all that simulations and receivers rely on.

    `draw` must compile, give finite complex samples that its key alone decides, and have the mean
    `power`. `scaled` must multiply both. A model's `denoise` must give a finite real gain and a
    variance of the right shapes, keep the frames of a batch apart, and work at any scale.

    Args:
        noise: A `Noise` or a `NoiseModel`.

    Raises:
        InputError: Saying which of these the noise breaks.

    >>> import jaxrx
    >>> check_noise(jaxrx.load_noise("awgn"))
    """
    Subject.of(noise, Noise)
    check_source(noise)
    if isinstance(noise, NoiseModel):
        check_denoiser(noise)
