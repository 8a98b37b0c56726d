"""The field's noise laws, by name and parameters."""

from collections.abc import Callable, Mapping

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.parameters import call_with
from jaxrx.noise.models import GaussianMixture, NoiseModel
from jaxrx.noise.stable import AlphaStableNoise

NOISE_LAWS: dict[str, Callable[..., NoiseModel]] = {
    "class-a": GaussianMixture.class_a,
    "bernoulli-gaussian": GaussianMixture.bernoulli_gaussian,
    "alpha-stable": AlphaStableNoise,
}
EXAMPLES = {
    "class-a": "overlap=0.1,gaussian_ratio=0.01",
    "bernoulli-gaussian": "probability=0.01,ratio_db=20",
    "alpha-stable": "alpha=1.5",
}


def make_law(name: str, parameters: Mapping[str, float]) -> NoiseModel:
    """The law with this name and these parameters."""
    if name not in NOISE_LAWS:
        raise unknown_choice("noise law", name, NOISE_LAWS)
    for key, value in parameters.items():
        if isinstance(value, str):
            raise InputError(f"the {key} of {name} noise must be a number, not {value!r}")
    if not isinstance(parameters.get("states", 0), int):
        raise InputError(f"states must be a whole number, not {parameters['states']}")
    try:
        return call_with(NOISE_LAWS[name], parameters, f"{name} noise")
    except InputError as error:
        raise InputError(f"{error}; for example, {name}:{EXAMPLES[name]}") from None
