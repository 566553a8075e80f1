"""The ten lines of text that start every file, and the records that follow them."""

import codecs
import re
from dataclasses import dataclass

import numpy as np

from sqpdust._arrays import Indices
from sqpdust._frontends.nl.records import BinaryRecords, Records, TextRecords

LINES = 10
LEAST_FIELDS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # Of the lines after the first. Older writers stop there.
MOST_FIELDS = 6
MOST_COMPONENTS = 50_000_000  # Variables, constraints, objectives and defined variables, together.
LITTLE_ENDIAN, BIG_ENDIAN = 1, 2
HAS_TOLERANCE = 3  # A second option of this value announces one more number, which the .sol file repeats.


class NlError(ValueError):
    """What is wrong with a file, and where."""

    def __init__(self, place: str, complaint: str) -> None:
        super().__init__(f"{place}: {complaint}")
        self.place, self.complaint = place, complaint


@dataclass
class Header:
    options: list[int]
    tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    logical_constraints: int
    nonlinear_constraints: int
    defined_variables: int
    jacobian_entries: int
    gradient_entries: int
    integers: Indices
    may_be_cut: bool = False  # 1.25 cut to 1.2 is a number too, so only a line end shows that the last one is whole.


def read_header(data: bytes) -> tuple[Header, Records]:
    data = _as_utf8(data)
    form = data[:1].lower()
    if not re.match(rb"[gbzh][\d\s#]", data[:2].lower()):
        raise NlError("line 1", "this is no .nl file, which starts with g or b and a number" if data else "it is empty")
    if form == b"g":
        lines = re.sub(r"#.*", "", decoded(data)).rstrip().split("\n")
    else:
        *first, body = data.split(b"\n", LINES)
        lines = [line.decode("latin-1").partition("#")[0] for line in first]
    if len(lines) < LINES:
        raise NlError(f"line {max(len(lines), 1)}", "the file ends within its header")
    sizes, nonlinear, _, in_nonlinear, kinds, discrete, entries, _, defined = (
        _counts(lines[i], i + 1, least) for i, least in enumerate(LEAST_FIELDS, 1)
    )
    total = sum(sizes[:3]) + sum(defined)
    if not sizes[0]:
        raise NlError("line 2", "the header announces no variables")
    announced = f"the header announces {total} variables and functions"
    if total > MOST_COMPONENTS:
        raise NlError("line 2", f"{announced}, over the limit of {MOST_COMPONENTS}")
    if total > len(data):  # Each takes a byte at least, so nothing below allocates more than the file can fill.
        raise NlError("line 2", f"{announced}, which the file is too short for")
    header = Header(
        *_options(lines[0]),
        *(sizes[0], sizes[1], sizes[2], sizes[5], nonlinear[0], sum(defined), entries[0], entries[1]),
        _integers(sizes[0], in_nonlinear, discrete),
    )
    if form == b"g":
        header.may_be_cut = not data[-1:].isspace()
        return header, TextRecords(lines, LINES)
    if form == b"h":
        raise NlError("line 1", "sqpdust does not read the binary form with 64-bit integers: write the file as text")
    if kinds[2] not in (0, LITTLE_ENDIAN, BIG_ENDIAN):
        raise NlError("line 6", "the numbers are not in IEEE arithmetic: write the file as text")
    return header, BinaryRecords(data, len(data) - len(body), kinds[2] == BIG_ENDIAN, form == b"z")


def decoded(data: bytes) -> str:
    """The text, whichever way an editor has saved it, with plain line ends."""
    data = _as_utf8(data)
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _as_utf8(data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _counts(line: str, number: int, least: int) -> list[int]:
    words = line.split()[:MOST_FIELDS]
    words[least:] = ["0" if word == "-1" else word for word in words[least:]]  # A writer may not know these.
    if len(words) < least or not all(re.fullmatch(r"[0-9]{1,18}", word) for word in words):
        raise NlError(f"line {number}", f"the header must have at least {least} counts here")
    return [*map(int, words), *[0] * (MOST_FIELDS - len(words))]


def _options(line: str) -> tuple[list[int], float | None]:
    try:
        count, *words = line[1:].split() or ["0"]
        options = [int(word) for word in words[: int(count)]]
        return options, float(words[len(options)]) if options[1:2] == [HAS_TOLERANCE] else None
    except (ValueError, IndexError):
        raise NlError("line 1", "the header must start with a count and so many whole numbers") from None


def _integers(n: int, in_nonlinear: list[int], discrete: list[int]) -> Indices:
    """Variables are sorted by where they are nonlinear, and each group ends with its integers."""
    in_constraints, in_objectives, in_both = in_nonlinear[:3]
    ends = n, in_both, in_constraints, in_objectives
    counts = discrete[0] + discrete[1], *discrete[2:5]
    if any(count and not count <= end <= n for count, end in zip(counts, ends, strict=True)):
        raise NlError("line 7", "the counts of integer variables do not fit those of the variables")
    return np.unique(np.concatenate([np.arange(end - count, end) for count, end in zip(counts, ends, strict=True)]))
