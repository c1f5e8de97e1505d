"""Whether the mtimes of many files have shifted together."""

from collections import Counter

from rfc_cli.format.clocks import Shift


class Witnesses:
    """Files with a shifted mtime that were read, and whether their contents had stayed the same.

    An edit can land on such an mtime by chance, or through a program that sets dates. So a shift
    excuses a file only if it has happened to others, and those are mostly unchanged.
    """

    def __init__(self, files_on_record: int) -> None:
        self._needed = 2 if files_on_record > 2 else 1
        self._unchanged = Counter[Shift]()
        self._different = Counter[Shift]()

    def add(self, shift: Shift, *, unchanged: bool) -> None:
        tally = self._unchanged if unchanged else self._different
        tally[shift] += 1

    def confirm(self, shift: Shift | None) -> bool:
        if shift is None:
            return False
        # Rounding leaves a date alone that was round before.
        alike = {shift, shift._replace(rounded=True)}
        unchanged = sum(self._unchanged[one] for one in alike)
        return unchanged >= max(self._needed, sum(self._different[one] for one in alike))
