"""Small .nl files, written by hand and turned into the binary form. A comma stands for a line end."""

import struct


def lines(text):
    return "".join(f"{line.strip()}\n" for line in text.split(",") if line.strip())


def nl(body, n, m=0, objectives=1, defined=0, integers=0, first="g3 1 1 0"):
    body = lines(body)
    jacobian, gradient = (sum(int(each.split()[1]) for each in body.split("\n") if each[:1] == key) for key in "JG")
    header = f"{first}, {n} {m} {objectives} 0 0, {m} {objectives}, 0 0, 0 0 0, 0 0 0 1, 0 {integers} 0 0 0,"
    return lines(f"{header} {jacobian} {gradient}, 0 0, {defined} 0 0 0 0") + body


# Maximize x0 + x1 + 1.25 x2 with w = x0^2 + x1^2 <= 2, -1 <= x0 - x1 + x2 <= 70000, and 0 <= x2 <= 4.
DISC = nl(
    """S4 1 scaling_factor, 0 0.5, S1 1 priority, 1 7, V3 0 0, o54, 3, o5, v0, s2, o5, v1, l2, n0, C0, v3, C1, n0,
    O0 1, n0, d1, 0 0.25, x2, 0 0.3, 1 0.3, r, 1 2, 0 -1 70000, b, 3, 2 -5, 0 0 4, k2, 2, 4,
    J0 2, 0 0, 1 0, J1 3, 0 1, 1 -1, 2 1, G0 3, 0 1, 1 1, 2 1.25""",
    n=3,
    m=2,
    defined=1,
)
DISC_X, DISC_DUALS = [1, 1, 4], [0.5, 0]
FIELDS = {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i", "C": "i", "O": "ii", "V": "iii", "J": "ii", "G": "ii"}
FIELDS |= {"x": "i", "d": "i", "k": "i", "r": "", "b": "", "S": "ii"}


def binary(text, order="<", form="b"):
    rows, segment = text.splitlines(), ""
    rows[0], rows[5] = form + rows[0][1:], f"0 0 {1 if order == '<' else 2} 1"
    data = "".join(f"{row}\n" for row in rows[:10]).encode()
    for row in rows[10:]:
        if row[0] in FIELDS:
            key, words, kinds = row[0], row[1:].split(), "h" if (row[0], form) == ("o", "z") else FIELDS[row[0]]
            segment = row
        elif segment in ("r", "b"):
            key, words = row[0], row[1:].split()
            kinds = "d" * len(words)
        else:
            key, words = "", row.split()
            kinds = "i" if len(words) == 1 else "ii" if segment[0] == "S" and int(segment[1]) < 4 else "id"
        numbers = [float(word) if kind == "d" else int(word) for kind, word in zip(kinds, words, strict=False)]
        data += key.encode() + struct.pack(order + kinds, *numbers)
        if key == "S":
            data += struct.pack(order + "i", len(words[2])) + words[2].encode()
    return data
