"""Starting a run again, when a pass has shown what the first rows hid."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Lessons:
    """What a pass over all the rows showed and the first rows did not."""

    exact: frozenset[str] = frozenset()  # columns in which 01 and 1 are different labels
    text: frozenset[str] = frozenset()  # columns that began as whole numbers and went on as text
    scattered: bool = False  # the rows of a case do not stand together
    components: int | None = None  # the size of a complete multivariate case
    deal_on: str | None = None  # a key that alone shares scattered rows out well; "" if none does
    invented_days: bool = False  # some date is a 30th of February, or a 29th that does not exist
    history: bool = False  # a baseline is to be built from every observation
    resent: bool = False  # some rows may be replaced by newer ones
    apart: bool = False  # small files must be read one by one

    def __or__(self, other: Lessons) -> Lessons:
        return Lessons(
            self.exact | other.exact,
            self.text | other.text,
            self.scattered or other.scattered,
            other.components or self.components,
            self.deal_on if other.deal_on is None else other.deal_on,
            self.invented_days or other.invented_days,
            self.history or other.history,
            self.resent or other.resent,
            self.apart or other.apart,
        )


class Replan(Exception):
    """The run must start again, knowing this."""

    def __init__(self, lessons: Lessons) -> None:
        super().__init__(lessons)
        self.lessons = lessons
