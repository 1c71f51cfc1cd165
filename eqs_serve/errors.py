"""Every error that the packages raise on purpose."""


class EqsError(Exception):
    """A failure whose message can be shown to a user as it is."""


class InputError(EqsError, ValueError):
    """An option, request or data set that cannot be used."""


class BundleError(EqsError):
    """A bundle that is missing, damaged, inconsistent or too new."""


class QasmError(InputError):
    """A circuit that is invalid, over a limit, or prepares no single pure state."""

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


def quote(value: object, limit: int = 40) -> str:
    """A user's value for a message: quoted, on one line, and short."""
    if isinstance(value, str):
        return repr(value if len(value) <= limit else value[:limit] + "…")
    if isinstance(value, list | dict | tuple | bytes):
        return f"a {type(value).__name__} of length {len(value)}"
    shown = repr(value)
    return shown if len(shown) <= limit else shown[:limit] + "…"


def count(number: int, noun: str) -> str:
    """``1 qubit``, ``2 qubits``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
