"""The lines of a long text, without a string for each."""

import numpy as np


class Lines:
    """A text's lines by number, counted from zero."""

    def __init__(self, text: str) -> None:
        self.is_terminated, self._text = text.endswith("\n"), text
        ends = np.flatnonzero(np.frombuffer(text.encode("ascii", "replace"), np.uint8) == 10)
        self._starts = np.r_[0, ends + 1, len(text) + 1][: len(ends) + 2 - self.is_terminated]

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, number: int) -> str:
        return self.text(number, number + 1)

    def text(self, start: int, stop: int) -> str:
        """The lines ``start:stop`` as one string, which is empty beyond the first or last."""
        first, last = self._starts[np.clip([start, stop], 0, len(self))]
        return self._text[first:last].removesuffix("\n")

    def between(self, start: int, stop: int) -> list[str]:
        """The lines ``start:stop``."""
        return self.text(start, stop).split("\n")

    def sample(self, runs: int = 12, length: int = 32) -> list[str]:
        """Short runs of lines from all over the text, in order."""
        if len(self) <= runs * length:
            return self.between(0, len(self))
        starts = (run * (len(self) - length) // (runs - 1) for run in range(runs))
        return [line for start in starts for line in self.between(start, start + length)]
