"""The progress bar, on standard error."""

import sys


class ProgressBar:
    """Shown when `wanted` is True, or when it is None and someone is watching."""

    def __init__(self, wanted: bool | None, title: str, budget: int, spent: int) -> None:
        self._bar = None
        if wanted is None:
            wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        if not wanted:
            return
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn(title, markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}"),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=budget, completed=spent)
        self._bar.start()

    def update(self, spent: int, best: float) -> None:
        if self._bar:
            label = f"best {best:.6g}" if abs(best) < float("inf") else ""
            self._bar.update(self._task, completed=spent, description=label)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
