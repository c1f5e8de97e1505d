"""How operations tell of their progress."""


class Observer:
    """Silent. Subclass it to show progress and warnings; calls may come from any thread."""

    def start(self, action: str, total: int | None, unit: str = "B") -> None:
        """A stretch of work begins. `total` is None if its end is not known."""

    def advance(self, amount: int) -> None:
        """That many more units of the current stretch are done."""

    def warn(self, message: str) -> None:
        """Something is amiss that does not stop the work."""


SILENT = Observer()
