"""What the commands share: progress and warnings on standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sae_core.progress import Progress


def say(message: str) -> None:
    print(message, file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"Warning: {message}")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that appears once work has lasted a second; redrawn rarely when it goes to a log."""
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar:24}| {elapsed} {desc}"
    pause = 0.1 if sys.stderr.isatty() else 5.0
    with tqdm(total=1.0, bar_format=layout, delay=1.0, mininterval=pause, miniters=0, leave=False) as bar:

        def report(fraction: float, message: str) -> None:
            bar.set_description_str(message, refresh=False)
            bar.update(min(fraction, 1.0) - bar.n)

        yield report
