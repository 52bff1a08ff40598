"""The progress bar."""

import contextlib
from collections.abc import Iterator
from typing import Protocol


class Advance(Protocol):
    def __call__(self, fraction: float, description: str | None = None) -> None: ...


@contextlib.contextmanager
def progress_bar(description: str, shown: bool) -> Iterator[Advance]:
    """Yields a function to call with the fraction done. The bar goes to standard error."""
    if not shown:
        yield lambda fraction, description=None: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(escape(description), total=1.0)
        yield lambda fraction, description=None: progress.update(
            task, completed=min(fraction, 1.0), description=description
        )
