"""Curves as people save them."""

import random

import numpy as np
import pytest

from gpu_localci.errors import InputError
from gpu_localci.io.curve import read_curve

POINTS = [(0.6, -1.11), (0.75, -1.151), (0.9, -1.14), (1.25, -1.09)]
BOHR, EV, WAVENUMBER, KCAL = 0.52917721, 27.211386, 219474.63, 627.50947


@pytest.fixture
def read(tmp_path):
    def reader(content, **keywords):
        path = tmp_path / "curve.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_curve(path, **keywords)

    return reader


def rows(form, length=1.0, energy=1.0):
    return "".join(form.format(r=r / length, e=e * energy, n=n) + "\n" for n, (r, e) in enumerate(POINTS))


def assert_points(curve):
    (energies,) = curve.energies.values()
    assert np.column_stack([curve.distances, energies]) == pytest.approx(np.array(POINTS), rel=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        rows("{r},{e}"),
        rows("  {r}   {e:.6E}").replace("E", "D"),
        rows("{r} {e}").replace(".", ","),
        rows("{r}, {e},"),
        rows('"{r}","{e}"').replace(".", ","),
        rows("{r} {e} # converged"),
        "sep=;\nH2, full CI;;\n;;\nr;E;\n" + rows("{r};{e};").replace(".", ",") + ";;\nComputed in 2006;;\n",
        ",r,E\n" + rows("{n},{r},{e}"),
        "\tr\tE\n" + rows("{n}\t{r}\t{e}"),
        "E,state,distance\n" + rows("{e},X1,{r}"),
        "# R (bohr)   E (eV)\n" + rows("{r} {e}", BOHR, EV),
        "R / a.u.;E / a.u.\n" + rows("{r};{e}", BOHR),
        "r_pm,energy_kcal_mol\n" + rows("{r},{e}", 0.01, KCAL),
        "R [\u212b]\tV [cm\u207b\u00b9]\n" + rows("{r}\t{e}", 1, WAVENUMBER).replace("-", "\u2212"),
        "r/a0,E/eV,remarks\n#0.5,-1.0,\n" + rows("{r},{e},", BOHR, EV),
        "r,E\nbohr,eV\n" + rows("{r},{e}", BOHR, EV),
        "Energies in eV against distances in bohr\n" + rows("{r} {e}", BOHR, EV),
        "| r | E |\n|---|---|\n" + rows("| {r} | {e} |"),
        "r,E\n" + rows("{r},{e}").replace("0.9,", "r,E\n0.9,"),
    ],
)
def test_layouts_and_units(read, text):
    assert_points(read(text))


def test_several_states_with_gaps(read):
    text = "r;X 1Sg+ (eV);a\n1,0;-1,5;\n1,1;NaN;-1,25\n1,2;-1,0;-0,5\n"
    curve = read(text)
    assert curve.energy_units == {"X 1Sg+": "ev", "a": "ev"}
    assert curve.energies["a"] * EV == pytest.approx([np.nan, -1.25, -0.5], nan_ok=True)
    assert list(read(text, columns=["3", "x 1sg+"]).energies) == ["a", "X 1Sg+"]
    assert read(text, energy_unit="Eh", length_unit="nm").energies["a"][1] == -1.25
    with pytest.raises(InputError, match="choose from X 1Sg"):
        read(text, columns=["b"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("0.6\n0.7\n", "no rows of numbers"),
        ("r,E\n0.6,-1.1\n0.7,-1.2x\n0.8,-1.0\n", "line 3: '-1.2x' is not a number"),
        ("r,A,B\n#DIV/0!,-1.1,-1.0\n0.7,-1.2,-1.0\n0.8,-1.2,-1.0\n", "line 2"),
        ("r,E\n0.6,-1.1x\n0.7,-1.2\n", "line 2"),
        ("r,E\n0.6,-1.1\n0.7,-1.2\n0.8\n", "line 4"),
        ("r,E\n0.6,-1.1\n,-1.2\n", "line 3: the distance is missing"),
        ("r,E\n0.6,-1.1\nsecond state,\n0.6,-1.0\n0.7,-1.0\n", "line 3"),
        (rows("{r},{e}").replace(".", ","), "semicolons"),
        ('r,E\n0.6,"12,345"\n0.7,"11,002"\n', "one decimal mark"),
        ("r;E\n0,6;1.234,5\n0,7;1.100,5\n", "thousands"),
        ("1 0.6 -1.1\n2 0.7 -1.2\n3 0.8 -1.1\n", "add headings"),
        ("In eV or cm-1\n0.6 -1.1\n0.7 -1.2\n", "ev or cm-1"),
        ("All in atomic units\n0.6 -1.1\n0.7 -1.2\n", "angstrom or bohr"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("distance", ["NaN", "Infinity", "n/a", "#DIV/0!", "about 0.5"])
def test_a_spoilt_first_row_is_no_title(read, distance):
    with pytest.raises(InputError, match="line 2"):
        read(f"r,e\n{distance},-1.05\n" + rows("{r},{e}"))


def test_any_way_of_saving_gives_the_same_curve(read):
    generator = random.Random(9)
    for _ in range(150):
        separator = generator.choice([",", ", ", ";", "; ", "\t", " ", "   "])
        number, quote = generator.choice(["", ":.6f", ":+.8e"]), generator.choice(["", '"'])
        body = rows(separator.join(f"{quote}{{{name}{number}}}{quote}" for name in "re"))
        if (quote or "," not in separator) and generator.random() < 0.5:
            body = body.replace(".", ",")
        head = generator.choice(["", "Potential curve, 2 atoms\n\n", "# 1 2 3\n"])
        head += generator.choice(["", f"r{separator}E\n", f"R (\u00c5){separator}Energy (hartree)\n"])
        text = (head + body + generator.choice(["", "\n\n"])).replace("\n", generator.choice(["\n", "\r\n", "\r"]))
        assert_points(read(text.encode(generator.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))))


def test_a_damaged_file_gives_a_curve_or_our_error(read):
    generator, refused = random.Random(9), 0
    for _ in range(600):
        data = bytearray(
            ("title\nr (bohr);A;B\n" + rows("{r};{e};{n}")).replace(";", generator.choice(";, \t")).encode()
        )
        for _ in range(generator.randint(1, 6)):
            start = generator.randrange(len(data) + 1)
            data[start : start + generator.choice([0, 1, 9])] = generator.choices(b'\0\xff\n\n";,. -e19#(', k=1)
        try:
            curve = read(bytes(data))
        except InputError:
            refused += 1
        else:
            assert (curve.distances > 0).all()
            assert all(energies.shape == curve.distances.shape for energies in curve.energies.values())
    assert 0 < refused < 600
