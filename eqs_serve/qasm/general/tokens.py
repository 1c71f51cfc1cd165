"""Bytes to tokens."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from eqs_serve.cancellation import Item, checkpoint
from eqs_serve.errors import QasmError, quote
from eqs_serve.qasm.source import line_at

# No-break and zero-width spaces, stray byte-order marks: what editors and web pages leave behind.
_ODD_SPACE = rb"\xc2\xa0|\xe2\x80[\x80-\x8d\xaf]|\xe3\x80\x80|\xef\xbb\xbf"
_MINUS_SIGN = rb"\xe2\x88\x92"
_CURLY_QUOTE = rb"\xe2\x80[\x98\x99\x9c\x9d]"
_WIDE = rb"(?!%s|%s|%s)[\xc2-\xf4][\x80-\xbf]+" % (_ODD_SPACE, _MINUS_SIGN, _CURLY_QUOTE)
_SPACE = rb"[\s\x1a]{1,256}+|//[^\r\n]*+|/\*.*?\*/|%s|\xa0" % _ODD_SPACE
_DIGITS = rb"\d++(?:_\d++)*+"
_TOKEN = re.compile(
    rb"(?:%s){0,256}+(?:(?P<space>%s)" % (_SPACE, _SPACE)  # A long run takes several matches.
    + rb"|(?P<pragma>\#[ \t]*+pragma\b)"
    + rb"|(?P<name>(?:[A-Za-z_]|%s)(?:\w++|%s)*+)" % (_WIDE, _WIDE)
    + rb"|(?P<based>0[xX][0-9a-fA-F_]++|0o[0-7_]++|0[bB][01_]++)"
    + rb"|(?P<number>(?:%s(?:\.(?:%s)?)?|\.%s)(?:[eE][-+]?\d++)?)" % ((_DIGITS,) * 3)
    + rb"|(?P<physical>\$\d++)"
    + rb"|(?P<string>\"[^\"\r\n]*+\"|'[^'\r\n]*+'|%s[\w./ -]*+%s)" % ((_CURLY_QUOTE,) * 2)
    + rb"|(?P<open_comment>/\*)"
    + rb"|(?P<minus>%s)" % _MINUS_SIGN
    + rb"|(?P<symbol>->|\*\*|<<|>>|.)"
    + rb"|(?P<end>))",
    re.DOTALL,
)
_REST_OF_LINE = re.compile(rb"[^\r\n]*")


class Refusal(Exception):
    """Why the text cannot be read. `position` counts bytes."""

    def __init__(self, reason: str, position: int, call: tuple[str, int] | None = None) -> None:
        self.reason = reason
        self.position = position
        self.call = call  # the name and the position of the outermost subroutine call

    def called_at(self, name: str, position: int) -> "Refusal":
        return Refusal(self.reason, self.position, (name, position))


@contextmanager
def errors_by_line(text: bytes, start: int = 0) -> Iterator[None]:
    """Turn a `Refusal` into a `QasmError`, for a `text` that begins at position `start`."""

    def line(position: int) -> int:
        return line_at(text, position - start)

    try:
        yield
    except Refusal as refusal:
        reason = refusal.reason
        if refusal.call is not None:
            reason += f" (in the call of {quote(refusal.call[0])} on line {line(refusal.call[1])})"
        raise QasmError(reason, line(refusal.position)) from None
    except RecursionError:
        raise QasmError("the circuit nests too deeply for this interpreter's stack") from None


class Tokens:
    """A cursor with one token of lookahead: `kind`, `text` and `position` describe that token."""

    def __init__(self, data: bytes, position: int, end: int, max_nesting: int) -> None:
        self._data, self._end = data, end
        self.max_nesting = max_nesting
        self.depth = 0
        self.seek(position)

    def seek(self, position: int) -> None:
        self.kind, self._after, self.previous_end = "space", position, position
        while self.kind == "space":
            checkpoint()
            match = _TOKEN.match(self._data, self._after, self._end)
            assert match is not None  # The last two alternatives match any byte, and none.
            self.kind = match.lastgroup or "end"
            self.position, self._after = match.span(self.kind)
            self.text = "-" if self.kind == "minus" else match[self.kind].decode(errors="replace")

    def take(self) -> str:
        text = self.text
        self.seek(self._after)
        return text

    def accept(self, text: str) -> bool:
        found = self.text == text
        if found:
            self.seek(self._after)
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            # What is missing belongs to the line of the token before it.
            raise Refusal(self.unexpected(repr(text)).reason, self.previous_end)

    def name(self, wanted: str = "a name") -> str:
        return self.take_kind("name", wanted)

    def take_kind(self, kind: str, wanted: str) -> str:
        if self.kind != kind:
            raise self.unexpected(wanted)
        return self.take()

    def listed(self, parse: "Callable[[Tokens], Item]", goes_on: Callable[[], bool]) -> list[Item]:
        """A list with commas, which may be empty or end with one."""
        found = []
        while goes_on():
            found.append(parse(self))
            if not self.accept(","):
                break
        return found

    def rest_of_line(self) -> "Tokens":
        """Skip the rest of this line, and return a cursor over it alone."""
        match = _REST_OF_LINE.match(self._data, self.position, self._end)
        end = match.end() if match else self._end
        line = Tokens(self._data, self.position, end, self.max_nesting)
        self.seek(end)
        return line

    def unexpected(self, wanted: str) -> Refusal:
        if self.kind == "open_comment":
            return Refusal("this /* comment is never closed", self.position)
        if self.kind == "end":
            return Refusal(f"expected {wanted}, but the text ends here", self.previous_end)
        return Refusal(f"expected {wanted}, found {quote(self.text)}", self.position)

    @contextmanager
    def nested(self) -> Iterator[None]:
        if self.depth >= self.max_nesting:
            reason = f"nesting is over the limit of {self.max_nesting} levels (--max-nesting)"
            raise Refusal(reason, self.position)
        self.depth += 1
        try:
            yield
        finally:
            self.depth -= 1
