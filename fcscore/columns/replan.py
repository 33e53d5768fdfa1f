"""Starting a run again, when a pass has shown what the first rows hid."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ReplanHints:
    """What a pass over all the rows showed and the first rows did not."""

    exact_columns: frozenset[str] = frozenset()  # columns in which 01 and 1 are different labels
    text_columns: frozenset[str] = (
        frozenset()
    )  # columns that began as whole numbers and went on as text
    unsorted: bool = False  # the rows of a case do not stand together
    components: int | None = None  # the size of a complete multivariate case
    partition_key: str | None = (
        None  # a key that alone shares scattered rows out well; "" if none does
    )
    nonstandard_dates: bool = (
        False  # some date is a 30th of February, or a 29th that does not exist
    )
    needs_record: bool = False  # a baseline is to be built from every observation
    has_duplicates: bool = False  # some rows may be replaced by newer ones
    separate_files: bool = False  # small files must be read one by one

    def __or__(self, other: ReplanHints) -> ReplanHints:
        return ReplanHints(
            self.exact_columns | other.exact_columns,
            self.text_columns | other.text_columns,
            self.unsorted or other.unsorted,
            other.components or self.components,
            self.partition_key if other.partition_key is None else other.partition_key,
            self.nonstandard_dates or other.nonstandard_dates,
            self.needs_record or other.needs_record,
            self.has_duplicates or other.has_duplicates,
            self.separate_files or other.separate_files,
        )


class Replan(Exception):
    """The run must start again, knowing this."""

    def __init__(self, lessons: ReplanHints) -> None:
        super().__init__(lessons)
        self.hints = lessons
