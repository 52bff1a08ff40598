"""The progress bar."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(description: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the fraction done. The bar goes to standard error."""
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(escape(description), total=1.0)
        yield lambda fraction: progress.update(task, completed=min(fraction, 1.0))
