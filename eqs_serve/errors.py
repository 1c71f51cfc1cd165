"""Every error that the packages raise on purpose."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from eqs_serve.scrubbing import scrubbed

_READ, _QUOTED = 2000, 300  # characters of another library's message


class EqsError(Exception):
    """A failure whose message can be shown to a user as it is."""


class InputError(EqsError, ValueError):
    """An option, request or data set that cannot be used."""


class BundleError(EqsError):
    """A bundle that is missing, damaged, inconsistent or too new."""


class HeldBack(EqsError):
    """A new version that was stored under its number, and not put in service.

    Args:
        folder: Where it is.
        reason: What is wrong with it.

    >>> print(HeldBack(Path("models/iris/2"), "it is worse"))
    models/iris/2 is held back: it is worse. To serve it all the same: eqs promote iris 2
    """

    def __init__(self, folder: Path, reason: str) -> None:
        super().__init__(folder, reason)
        self.folder, self.reason = folder, reason

    def __str__(self) -> str:
        advice = f"To serve it all the same: {promotion_of(self.folder)}"
        return f"{self.folder} is held back: {self.reason}. {advice}"


def promotion_of(folder: Path) -> str:
    """The command that puts the version in `folder` in service."""
    model = folder.parent
    where = [] if model.parent == Path("models") else ["--models", str(model.parent)]
    return " ".join(["eqs promote", model.name, folder.name, *map(shlex.quote, where)])


class DeviceError(EqsError):
    """A device that cannot be reached, or a job on it that failed."""

    without_cause: str | None = None  # the message without what a provider said, if it has that


def device_error(event: str, cause: BaseException, ending: str = "") -> DeviceError:
    """What happened, then the provider's reason with any secrets taken out, then `ending`."""
    kind = "" if isinstance(cause, DeviceError) else f"{type(cause).__name__}: "
    said = scrubbed(" ".join(str(cause).split())[:_READ])[:_QUOTED]
    error = DeviceError(f"{event}: {(kind + said).removesuffix(': ')}{ending}")
    error.without_cause = event + ending
    return error


def for_clients(error: EqsError) -> str:
    """The message for a client of the server, which gets nothing that a provider said."""
    return getattr(error, "without_cause", None) or str(error)


class DeviceTimeout(DeviceError):
    """A job that did not finish in the time allowed."""


class OverAllowance(DeviceError):
    """Jobs that would pass ``--max-total-shots``, and so were not submitted."""


class ServerError(EqsError):
    """A server that cannot be reached, stays overloaded, refuses the API key or fails."""


class ClusterError(EqsError):
    """A Dask cluster that cannot be reached, or cannot do the work."""


class QasmError(InputError):
    """A circuit that is invalid, over a limit, or prepares no single pure state.

    Args:
        reason: What is wrong.
        line: Where, counting from 1.
        file: The name of the text.

    >>> print(QasmError("q[2] does not exist", 4, "a.qasm"))
    a.qasm:4: q[2] does not exist
    """

    def __init__(self, reason: str, line: int | None = None, file: str | None = None) -> None:
        super().__init__(reason, line, file)
        self.reason = reason
        self.line = line
        self.file = file

    def __str__(self) -> str:
        if self.file is None:
            return self.reason if self.line is None else f"line {self.line}: {self.reason}"
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.reason}"

    def in_file(self, file: str) -> "QasmError":
        """The same error, naming the file that it was found in."""
        return QasmError(self.reason, self.line, file)


class Lines(str):
    """A message of several lines. In any other, a line break is part of a name, and is escaped."""

    __slots__ = ()

    @classmethod
    def of(cls, *lines: str) -> "Lines":
        return cls("\n".join(map(printable, lines)))


def printable(text: str) -> str:
    """Without control codes, so that a name can neither forge a line nor drive a terminal."""
    if isinstance(text, Lines):
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the imports of optional packages, so that a missing one names the install command."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise EqsError(
            f"{purpose} needs {error.name}, which is missing: pip install 'eqs-serve[{extra}]'"
        ) from None


def summarize(error: BaseException) -> str:
    """Another library's exception for a message: on one line, and short."""
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text[:_QUOTED]}" if text else type(error).__name__


def quote(value: object, limit: int = 40) -> str:
    """A user's value for a message: quoted, on one line, and short."""
    if isinstance(value, str):
        return repr(value if len(value) <= limit else value[:limit] + "…")
    if isinstance(value, list | dict | tuple | bytes):
        return f"a {type(value).__name__} of length {len(value)}"
    shown = repr(value)
    return shown if len(shown) <= limit else shown[:limit] + "…"


def listed(words: Sequence[str], most: int) -> str:
    """The first few, quoted, and how many more there are."""
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(map(quote, words[:most])) + rest


def count(number: int, noun: str) -> str:
    """``1 qubit``, ``2 qubits``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
