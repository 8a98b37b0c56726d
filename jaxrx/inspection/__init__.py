"""Pictures of a recording, beside the noise model fitted to it."""
