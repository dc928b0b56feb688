"""What the dispatcher needs of whatever supplies its workers."""

WORKER_MODULE = f"{__package__}.worker"


class Fleet:
    """Where workers come from. Workers are known by name. This base keeps them as they are."""

    most_losses = 3
    """How often a task may lose its worker before it is taken for the cause."""

    def maintain(self, connected: set[str], busy: set[str], tasks_left: int) -> None:
        """Starts and ends workers to suit the work. Raises StudyFailed if none can be had."""

    def accepts_task(self, worker: str) -> bool:
        return True

    def on_task(self, worker: str) -> None:
        """Notes that the worker has been given a task."""

    def explain_loss(self, worker: str, busy_seconds: float) -> str | None:
        """Why a busy worker went, or None if its task cannot be to blame.

        Raises StudyFailed if a repeat would end the same way.
        """
        return "its worker died"
