"""The files that jaxrx reads and writes: links, noise models, receivers and results."""
