"""The callback through which long work reports: the fraction done, from 0 to 1, and what is under way."""

from collections.abc import Callable

Progress = Callable[[float, str], None]


def silent(fraction: float, message: str) -> None:
    """The default: report nothing."""
