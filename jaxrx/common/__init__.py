"""What every other part may use: errors, limits, files, text, numerics, devices and plots."""
