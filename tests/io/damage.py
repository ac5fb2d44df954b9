"""Text as people save it, and as accidents leave it."""

import random
import re

from gpu_localci.errors import LocalCIError

SAVED = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "legacy title": lambda text: ("caf\u00e9, 104\u00b0\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "lower case": str.lower,
    "upper case": str.upper,
    "fortran": lambda text: re.sub(r"-?\d+\.\d+(e[+-]\d+)?", lambda m: f"{float(m[0]):.14E}".replace("E", "D"), text),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text),
    "double spacing": lambda text: "\n" + text.replace("\n", "\n\n"),
    "remarks": lambda text: text.replace("\n", "\n# a remark\n"),
    "no final newline": str.rstrip,
    "trailing text": lambda text: text + "\nJob finished\nwall time: 3 s\n",
}

_PIECES = [*(bytes([byte]) for byte in b"\n ,=-07[/*\0\xff"), b"9" * 30, b"nan", b"e99", b"e308", b"\xd9\xa3"]


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def survivors(text, path, read, trials):
    """What `read` returns for damaged copies. Any failure but our own one-line error propagates."""
    rng = random.Random(11)
    for _ in range(trials):
        lines = text.encode().split(b"\n")
        for _ in range(rng.randint(1, 2)):
            # Headers are short, and hold most of what can go wrong.
            row = int(len(lines) * rng.random() ** 2)
            line, kind = lines[row], rng.random()
            if kind < 0.7:
                at = rng.randrange(len(line) + 1)
                lines[row] = (
                    line[:at] + rng.choice([b"", rng.randbytes(1), *_PIECES]) + line[at + rng.choice([0, 1, 9]) :]
                )
            elif kind < 0.95:
                lines[row : row + 1] = rng.choice([[], [line, line], [rng.choice(lines)]]) or [b""]
            else:
                del lines[row + 1 :]
        try:
            yield read(save(path, b"\n".join(lines)))
        except LocalCIError as error:
            assert "\n" not in str(error)
