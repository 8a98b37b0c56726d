"""Learn a noise model from a recording by EM: python train/fit_em.py CAPTURE noise.json"""

import sys

import jaxrx

capture_path, model_path = sys.argv[1:]

trace = jaxrx.to_baseband(jaxrx.read_capture(capture_path))  # or band=(low_hz, high_hz)
fits = {model: jaxrx.fit_noise(trace, model=model, states=3) for model in ("mixture", "markov")}
for model, fit in fits.items():
    gain = fit.held_out_log_likelihood - fit.gaussian_log_likelihood
    print(f"{model}: {gain:.3f} nats a sample better than a Gaussian, on held-out samples")

best = max(fits.values(), key=lambda fit: fit.held_out_log_likelihood)
for warning in best.warnings:
    print("warning:", warning)
jaxrx.save_noise(model_path, best.noise)
