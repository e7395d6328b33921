"""Settle how a file writes its dates or numbers from the values themselves, and never by a guess."""

from collections.abc import Iterable, Mapping

from codedcache.errors import InputError


class AmbiguityError(InputError):
    """Nothing so far tells two readings of `text` apart. A later value may."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(problem)
        self.text = text


class ConflictError(AmbiguityError):
    """`text` contradicts the values before it, so no later value can help."""


class Convention:
    """The ways of writing that fit every value seen so far."""

    def __init__(self, ways: Iterable[str], given: str | None, question: str, *, alone: bool = False) -> None:
        """With `alone`, no value speaks for another, and one with two readings is left out as a doubt."""
        self._ways = list(ways) if given is None else [given]
        self._given, self._question = given, question
        self._alone = alone
        self.doubts: set[str] = set()

    def settle(self, readings: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
        """From what each text means in each way that allows it, to what it means here."""
        for text, meanings in () if self._alone else readings.items():
            fitting = [way for way in self._ways if way in meanings]
            if fitting:
                self._ways = fitting
            elif meanings and self._given is None:
                raise ConflictError(
                    text, f"{text!r} is not written like the values before it: {self._question}"
                )
        settled = {}
        for text, meanings in readings.items():
            values = {meanings[way] for way in self._ways if way in meanings}
            if len(values) > 1 and self._alone:
                self.doubts.add(text)
                continue
            if len(values) > 1:
                raise AmbiguityError(text, f"{text!r} can be read in two ways: {self._question}")
            if values:
                settled[text] = values.pop()
        return settled
