"""The settings of a run: describing them, storing them, and telling whether they changed."""
