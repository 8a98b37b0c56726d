"""How a check says which part is broken."""

from collections.abc import Iterator
from contextlib import contextmanager

from jaxrx.common.errors import InputError


class Subject:
    """The part under a check, by the words that name it, such as "the grid Mine"."""

    def __init__(self, words: str) -> None:
        self._words = words

    @classmethod
    def of(cls, part: object, kind: type) -> "Subject":
        """For a `part` that must be of this `kind`."""
        name, what = type(part).__name__, kind.__name__
        if not isinstance(part, kind):
            raise InputError(f"expected a jaxrx.{what}, not a {name}")
        return cls(f"the {what.lower()}" + ("" if name == what else f" {name}"))

    def require(self, holds: object, fault: str) -> None:
        """Raise the `fault` unless the condition `holds`."""
        if not holds:
            raise InputError(f"in {self._words}, {fault}")

    @contextmanager
    def trying(self, what: str) -> Iterator[None]:
        """Report any error of the part's own code as a failure of `what`."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise InputError(f"in {self._words}, {what} fails: {cause}") from error
