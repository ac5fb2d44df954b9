import random

import numpy as np
import pytest

from gpu_localci.errors import InputError
from gpu_localci.io.text import decode_lines
from gpu_localci.io.xyz import parse_frames, read_xyz

ATOMS = "O 0.0 0.0 0.125\nH 0.0 0.75 -0.5\nH 0.0 -0.75 -0.5\n"
CLEAN = "3\nwater, 104.5\u00b0\n" + ATOMS
POSITIONS = [[0, 0, 0.125], [0, 0.75, -0.5], [0, -0.75, -0.5]]


def each_atom(change):
    return "".join(change(index + 1, line) + "\n" for index, line in enumerate(ATOMS.splitlines()))


SAVED = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(" ", "\t"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "commas": CLEAN.replace(" ", ","),
    "commas and spaces": CLEAN.replace(" ", ", "),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(".", ",").replace(" ", ";"),
    "lower case": CLEAN.lower(),
    "atomic numbers": CLEAN.replace("O", "8").replace("H", "1"),
    "deuterium": CLEAN.replace("H", "D"),
    "labels": "3\n\n" + each_atom(lambda n, line: f"{line[0]}{n}{line[1:]}"),
    "running numbers": "3\n\n" + each_atom(lambda n, line: f"{n} {line}"),
    "nuclear charges": CLEAN.replace("O", "O 8.0").replace("H", "H 1.0"),
    "extra columns": "3\n\n" + each_atom(lambda n, line: f"{line} 0.1 0.2 0.3 note"),
    "extended": '3\nProperties=id:I:1:pos:R:3:species:S:1 pbc="F F F"\n'
    + each_atom(lambda n, line: f"{n} {line[1:]} {line[0]}"),
    "fortran": CLEAN.replace("0.125", "1.25D-01").replace("0.75", "7.5d-1"),
    "no header": ATOMS,
    "blank header": "\n\n" + ATOMS,
    "no title": "3\n" + ATOMS,
    "no count": "water\n" + ATOMS,
    "numeric title": "3\n12\n" + ATOMS,
    "title like an atom": "3\n1 -76.0 0.0 0.1\n" + ATOMS,
    "charge and multiplicity": "3\n0 1\n" + ATOMS,
    "leading blank lines": "\n\n" + CLEAN,
    "double spacing": CLEAN.replace("\n", "\n\n"),
    "trailing text": CLEAN + "\nEnergy = -76.02\nend\n",
    "trailing number": CLEAN + "0\n",
}


def read(tmp_path, content):
    path = tmp_path / "molecule.xyz"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_xyz(path)


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_geometry(tmp_path, form):
    geometry = read(tmp_path, SAVED[form])
    assert geometry.symbols == ("O", "H", "H")
    np.testing.assert_array_equal(geometry.coordinates, POSITIONS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no atoms"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("4\n\n" + ATOMS, "line 1: the atom count is 4, but 3"),
        ("4\n\n" + ATOMS + "the end\n", "line 1: the atom count is 4, but 3"),
        ("2\n\n" + ATOMS, "line 1: the atom count is 2, but 3"),
        ("0\n\n", "line 1: the atom count is 0"),
        (CLEAN.replace("0.125", "nan"), "line 3: coordinate 'nan'"),
        (CLEAN.replace("0.125", "1e999"), "line 3: coordinate '1e999'"),
        (CLEAN.replace("0.125", "1e30"), "line 3: coordinate '1e30' is too large"),
        (CLEAN.replace("0.125", "1/8"), "line 3: coordinate '1/8'"),
        (CLEAN.replace("0.0 0.0 0.125", "x y z"), "line 3: coordinate 'x'"),
        (CLEAN.replace(" 0.75", ""), "line 4: expected an element and three coordinates"),
        (CLEAN.replace("O", "Qq"), "line 3: 'Qq' is not an element"),
        (ATOMS.replace("O", "Qq"), "line 1: 'Qq' is not an element"),
        (ATOMS.replace("0.0 0.0 0.125", "nan nan nan"), "line 1: coordinate 'nan'"),
        (ATOMS + "H nan nan nan\n", "line 4: coordinate 'nan'"),
        (ATOMS + "text\nH 1 1 1\n", "line 5: an atom follows"),
        ("3\nProperties=species:S:1:forces:R:3\n" + ATOMS, "line 2: Properties"),
        (CLEAN + CLEAN, "2 geometries"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.xyz", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_xyz(path)


def test_frames():
    frames = parse_frames((CLEAN + "\n" + CLEAN.replace("0.125", "0.25")).splitlines(), "scan")
    assert [frame.coordinates[0, 2] for frame in frames] == [0.125, 0.25]


def test_damaged_files_give_a_geometry_or_an_input_error():
    rng = random.Random(7)
    samples = [form if isinstance(form, bytes) else form.encode() for form in SAVED.values()]
    pieces = [
        b"\n",
        b" ",
        b",",
        b";",
        b'"',
        b"#",
        b"\0",
        b"\xff",
        b"9" * 400,
        b"nan",
        b"\xc2\xb2",
        b"\xd9\xa3",
    ]
    accepted = 0
    for _ in range(4000):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 3, 20])] = rng.choice([b"", rng.randbytes(1), rng.choice(pieces)])
        try:
            frames = parse_frames(decode_lines(bytes(data), "file"), "file")
        except InputError as error:
            assert "\n" not in str(error)
            continue
        accepted += 1
        for frame in frames:
            assert frame.coordinates.shape == (len(frame.symbols), 3)
            assert np.isfinite(frame.coordinates).all()
    assert 100 < accepted < 3900
