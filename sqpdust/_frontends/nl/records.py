"""The text and the binary form of a file, behind one interface. A record is a line of the text form."""

import struct
from collections.abc import Callable
from typing import Any, Protocol


class Records(Protocol):
    """Fields are asked for by a letter each: i for an integer, o for an operator, d for a number, n for a name.

    Each method raises an `EOFError` at the end of the file, and a `ValueError` on a field of the wrong kind.
    """

    def key(self) -> str:
        """Start a record, and return its first character."""

    def fields(self, kinds: str) -> Any:
        """The rest of the record that `key` started."""

    def record(self, kinds: str) -> Any:
        """A whole record that has no key."""

    def pairs(self, count: int, kinds: str = "id") -> tuple[Any, Any]:
        """Both columns of so many records."""

    def is_at_end(self) -> bool: ...

    def place(self) -> str: ...


# s and l are the short and the long integer constant, which the text form writes like any other number.
CONVERSIONS: dict[str, Callable[[str], Any]] = {"i": int, "o": int, "d": float, "s": float, "l": float, "n": str}


class TextRecords:
    def __init__(self, lines: list[str], start: int) -> None:
        """The lines have no comments, and the last is not blank."""
        self._lines, self._read, self._rest = lines, start, ""

    def key(self) -> str:
        try:
            line = self._lines[self._read]
        except IndexError:
            raise EOFError from None
        self._read += 1
        self._rest = line[1:]
        return line[:1]

    def fields(self, kinds: str) -> Any:
        if len(kinds) == 1:
            return (CONVERSIONS[kinds](self._rest),)
        words = self._rest.split()
        if len(words) != len(kinds):
            raise ValueError
        return [CONVERSIONS[kind](word) for kind, word in zip(kinds, words, strict=False)]

    def record(self, kinds: str) -> Any:
        self._rest = self.key() + self._rest
        return self.fields(kinds)

    def pairs(self, count: int, kinds: str = "id") -> tuple[Any, Any]:
        indices, values = [], []
        for line in self._lines[self._read : self._read + count]:
            self._read += 1
            index, value = line.split()
            indices.append(int(index))
            values.append(float(value))
        if len(indices) < count:
            raise EOFError
        return indices, values

    def is_at_end(self) -> bool:
        return self._read >= len(self._lines)

    def place(self) -> str:
        return f"line {self._read}"


class BinaryRecords:
    def __init__(self, data: bytes, start: int, is_big_endian: bool, has_short_operators: bool) -> None:
        self._data, self._read, self._started, self._order = data, start, start, ">" if is_big_endian else "<"
        self._codes = str.maketrans({"o": "h" if has_short_operators else "i", "s": "h", "l": "i"})

    def key(self) -> str:
        self._started = self._read
        return chr(self._take(1)[0])

    def fields(self, kinds: str) -> Any:
        if kinds.endswith("n"):
            *numbers, length = self.fields(kinds[:-1] + "i")
            return (*numbers, self._take(length).decode(errors="replace"))
        layout = self._order + kinds.translate(self._codes)
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def record(self, kinds: str) -> Any:
        self._started = self._read
        return self.fields(kinds)

    def pairs(self, count: int, kinds: str = "id") -> tuple[Any, Any]:
        layout = self._order + kinds
        records = list(struct.iter_unpack(layout, self._take(count * struct.calcsize(layout))))
        return [each[0] for each in records], [each[1] for each in records]

    def is_at_end(self) -> bool:
        return self._read >= len(self._data)

    def place(self) -> str:
        return f"byte {self._started}"

    def _take(self, size: int) -> bytes:
        if size < 0:
            raise ValueError
        if self._read + size > len(self._data):
            raise EOFError
        self._read += size
        return self._data[self._read - size : self._read]
