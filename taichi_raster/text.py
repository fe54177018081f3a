"""Keeping users' names text."""

from __future__ import annotations


def printable(text: str) -> str:
    """`text` on one line, with terminal escapes and other invisible characters spelt out as in Python."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
