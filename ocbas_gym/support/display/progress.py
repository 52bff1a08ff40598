"""The progress bar."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator
from typing import Protocol


class Advance(Protocol):
    def __call__(self, fraction: float, description: str | None = None) -> None: ...


@contextlib.contextmanager
def progress_bar(description: str, shown: bool) -> Iterator[Advance]:
    """Yield a function to call with the fraction done. The bar goes to standard error."""
    if not shown:
        yield lambda fraction, description=None: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    if console.is_jupyter and importlib.util.find_spec("ipywidgets") is None:
        yield _percentage(description)
        print(file=sys.stderr)
        return
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        task = progress.add_task(escape(description), total=1.0)
        yield lambda fraction, description=None: progress.update(
            task, completed=min(fraction, 1.0), description=description
        )


def _percentage(title: str) -> Advance:
    """Show progress as one line that is rewritten, for a notebook that cannot draw a bar."""
    shown = -1

    def advance(fraction: float, description: str | None = None) -> None:
        nonlocal shown
        if shown != (shown := int(100 * min(fraction, 1.0))):
            print(f"\r{description or title}: {shown:3}%", end="", file=sys.stderr, flush=True)

    return advance
