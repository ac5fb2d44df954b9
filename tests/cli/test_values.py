from argparse import ArgumentTypeError

import pytest

from gpu_localci.cli import values
from gpu_localci.reference.bonds import Bond


@pytest.mark.parametrize(
    ("text", "pairs"), [("2-3", 1), ("2-3:1", 1), ("2=3", 2), ("2-3:2", 2), ("2#3", 3), ("2-3:3", 3)]
)
def test_bonds(text, pairs):
    assert values.bond(text) == Bond(1, 2, pairs) == values.bond(str(Bond(1, 2, pairs)))


@pytest.mark.parametrize(
    ("text", "megabytes"),
    [("4000", 4000), ("8GB", 8000), ("1.5 g", 1500), ("500mb", 500), ("1GiB", 2**30 / 1e6), ("2e3", 2000)],
)
def test_memory(text, megabytes):
    assert values.memory(text) == pytest.approx(megabytes)


@pytest.mark.parametrize(
    ("convert", "texts"),
    [
        (values.bond, ["", "2", "0-1", "2-3:4", "2=3:2", "C-C", "2-3-4"]),
        (values.memory, ["", "0", "-1", "GB", "nan", "inf", "8 apples", "1e308TB"]),
        (values.active_space, ["2", "2,2,2", "-2,2", "a,b"]),
        (values.frozen, ["-1", "1.5", "core"]),
        (values.references, ["", "30,02", "20;02"]),
        (values.positive_integer, ["0", "1.0"]),
    ],
)
def test_refusals(convert, texts):
    for text in texts:
        with pytest.raises(ArgumentTypeError):
            convert(text)
