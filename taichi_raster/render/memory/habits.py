"""What a program does with a renderer's frames. It decides which work is put off, and never a result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Habits:
    def __init__(self) -> None:
        self._statistics_were_read = False

    def noting_statistics(self, figures: Callable[[int], dict[str, Any]]) -> Callable[[int], dict[str, Any]]:
        def noted(view: int) -> dict[str, Any]:
            self._statistics_were_read = True
            return figures(view)

        return noted

    def expect_statistics(self) -> bool:
        """Whether any were read since the last call."""
        expected, self._statistics_were_read = self._statistics_were_read, False
        return expected
