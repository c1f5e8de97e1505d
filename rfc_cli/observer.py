"""How operations run, and tell of their progress."""

from dataclasses import dataclass

from rfc_cli.errors import UsageError


class Observer:
    """Silent. Subclass it to show progress and warnings; calls may come from any thread."""

    def start(self, action: str, total: int | None, unit: str = "B") -> None:
        """A stretch of work begins. `total` is None if its end is not known."""

    def advance(self, amount: int) -> None:
        """That many more units of the current stretch are done."""

    def warn(self, message: str) -> None:
        """Something is amiss that does not stop the work."""


SILENT = Observer()


class Listener(Observer):
    """Holds the warnings of a task, whose own observer may be on another machine."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)


@dataclass(frozen=True)
class Work:
    """How an operation runs, whatever it does."""

    threads: int | None = None
    observer: Observer = SILENT

    def __post_init__(self) -> None:
        if self.threads is not None and self.threads < 1:
            raise UsageError(f"threads must be at least 1, not {self.threads}")
