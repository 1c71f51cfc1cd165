"""A data set in memory."""

import unicodedata
from dataclasses import dataclass, field

from eqs_serve.errors import InputError


class NoLabels(InputError):
    """There may be circuits, but nothing gives them labels."""


@dataclass(frozen=True, slots=True)
class Sample:
    name: str  # where it came from, for messages
    label: str
    text: bytes


@dataclass(frozen=True, slots=True)
class Dataset:
    """Labelled circuits of one width, each known to be readable."""

    samples: list[Sample]
    num_qubits: int
    notes: list[str] = field(default_factory=list)  # what the user should know about the reading


@dataclass(slots=True)
class Findings:
    """What a layout's reader collects. It goes on after a bad file, so that all can be named."""

    samples: list[Sample] = field(default_factory=list)
    bad: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def clean_label(text: str) -> str:
    """One spelling for one label: trimmed, and composed as everywhere but on macOS disks."""
    valid = text.encode(errors="backslashreplace").decode()
    return unicodedata.normalize("NFC", valid.strip().strip("\ufeff\u200b\0").strip())


def natural_order(text: str) -> tuple[int, int, str]:
    """A sort key that puts 2 before 10."""
    is_number = text.isascii() and text.isdigit() and len(text) < 19
    return (0, int(text), text) if is_number else (1, 0, text)
