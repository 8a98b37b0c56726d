"""The lines of a long text, kept in pages so that each does not need a string of its own."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

_PAGE_CHARACTERS = 2**16


class Lines:
    """A text's lines by number, counted from zero."""

    def __init__(self, text: str) -> None:
        self.is_terminated = text.endswith("\n")
        self._pages = []
        start, end = 0, len(text) - self.is_terminated
        while start <= end:
            stop = text.find("\n", start + _PAGE_CHARACTERS, end)
            stop = end if stop < 0 else stop
            self._pages.append(text[start:stop])
            start = stop + 1
        self._firsts = [0, *accumulate(page.count("\n") + 1 for page in self._pages)]

    def __len__(self) -> int:
        return self._firsts[-1]

    def __getitem__(self, number: int) -> str:
        return self.between(number, number + 1)[0]

    def between(self, start: int, stop: int) -> list[str]:
        """The lines ``start:stop``."""
        start, stop = max(start, 0), min(stop, len(self))
        first, last = (bisect_right(self._firsts, line) - 1 for line in (start, stop - 1))
        lines = "\n".join(self._pages[first : last + 1]).split("\n")
        return lines[start - self._firsts[first] : max(stop - self._firsts[first], 0)]

    def pages(self) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each with the number of its first."""
        return zip(self._firsts, self._pages, strict=False)

    def sample(self, runs: int = 12, length: int = 32) -> list[str]:
        """Short runs of lines from all over the text, in order."""
        if len(self) <= runs * length:
            return self.between(0, len(self))
        starts = (run * (len(self) - length) // (runs - 1) for run in range(runs))
        return [line for start in starts for line in self.between(start, start + length)]
