"""`read_mps`, against problems worked by hand, against HiGHS, and on real files."""

import csv
import gzip
import json
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from qpnorm_fast import read_mps, solve

from ..support import ROOT, YARDSTICK

INF = np.inf
SAMPLE = """\
* Every kind of row, range and bound.
NAME          SAMPLE
ROWS
 N  COST
 L  LOW
 G  HIGH
 E  UPWARD
 E  DOWN
 N  SPARE
 E  EQUAL
 L  OPEN
COLUMNS
    A         COST               1.5   LOW                  1
    A         SPARE                9
    B         HIGH                 2   UPWARD               3
    C         DOWN             4E-01   COST                -1
    D         EQUAL                1   OPEN                 1
    E         OPEN                -1
    F         COST                 2
RHS
    RHS       COST                -7   LOW                  4
    RHS       HIGH                 1   UPWARD               2
    RHS       DOWN                 3   EQUAL               -2
RANGES
    RNG       LOW               -2.5   HIGH                 2
    RNG       UPWARD               1   DOWN                -1
BOUNDS
 UP BND       A                    4
 LO BND       B                   -1
 PL BND       B
 FR BND       C
 UP BND       D                   -1
 MI BND       E
 UP BND       E                 1E30
 FX BND       F                  0.5
QUADOBJ
    A         A                    2
    B         A                   -1
    B         B                    4
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        (path := tmp_path / "model.mps").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mps(path, **keywords)

    return read


FORMS = {
    "plain": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "mark": lambda text: "\ufeff" + text,
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: b"* caf\xe9\n" + text.encode(),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: text.replace("\n", "\n  \n\n").rstrip(),
    "lower case": str.lower,
    "fortran": lambda text: text.replace("4E-01", "4D-01").replace(" 1.5 ", ".15+1").replace("1E30", "1d30"),
    "flush left": lambda text: re.sub("(?m)^ +", "", text),
    "no set names": lambda text: re.sub(" RHS | RNG | BND ", " ", text),
    "spaces in names": lambda text: text.replace("UPWARD", "UP W D").replace(" RNG  ", " RNG 1"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "qmatrix": lambda text: text.replace("QUADOBJ", "QMATRIX\n A B -1"),
    "qsection": lambda text: text.replace("QUADOBJ", "QSECTION COST"),
    "products after the end": lambda text: text.replace("QUADOBJ", "ENDATA\nNAME SAMPLE\nQUADOBJ"),
    "named objective": lambda text: text.replace("ROWS", "OBJNAME\n COST\nROWS\n N FIRST"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_problem(read, form):
    model = read(FORMS[form](SAMPLE))
    expected = {
        "P": np.pad([[2, -1], [-1, 4]], (0, 4)),
        "q": [1.5, 0, -1, 0, 0, 2],
        "b_lower": [1.5, 1, 2, 2, -2, -INF],
        "b": [4, 3, 3, 3, -2, 0],
        "lb": [0, -1, -INF, -INF, -INF, 0.5],
        "ub": [4, INF, INF, -1, INF, 0.5],
        "A": sp.coo_array(([1, 2, 3, 0.4, 1, 1, -1], ([0, 1, 2, 3, 4, 5, 5], [0, 1, 1, 2, 3, 3, 4])), (6, 6)).toarray(),
    }
    assert model.arguments.keys() == expected.keys()
    for name, part in model.arguments.items():
        assert_array_equal(part.toarray() if sp.issparse(part) else part, expected[name], name)
    assert (model.name.upper(), model.constant, model.maximize) == ("SAMPLE", 7, False)
    assert "".join(model.variables).upper() == "ABCDEF" and model.rows[-1].upper() == "OPEN" and len(model.rows) == 6


@pytest.mark.parametrize("sense", ["OBJSENSE\n    MAX\n", "OBJSENSE maximize\n", "*SENSE:Maximize\n"])
def test_a_maximum_is_given_as_a_minimum(read, sense):
    model = read(f"{sense}ROWS\n N z\nCOLUMNS\n x z 4\nRHS\n z -1\nQUADOBJ\n x x -2\nENDATA")
    assert model.maximize and solve(**model.arguments).fun + model.constant == pytest.approx(-5)


def ball(kind, side, products="x x 1\n y y 1", slope=0):
    rows = f"ROWS\n N z\n {kind} c\nCOLUMNS\n x z 3 c {slope}\n y z 4\nRHS\n c {side}\nBOUNDS\n FR x\n FR y\n"
    return f"{rows}QCMATRIX c\n {products}\nENDATA\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (ball("L", 4), -10),
        (ball("E", 4), -10),
        (ball("G", -4, "x x -1\n y y -1"), -10),
        (ball("L", 3, slope=-2), 3 - 10),
        (ball("L", 1, "x x 2\n x y 1\n y x 1\n y y 2"), -np.sqrt(26 / 3)),
        (ball("L", 1, "x x 2\n x y 2\n y y 2", slope=3), -1 - np.sqrt(26 / 3 * 2.5)),
        (ball("L", -1), None),
    ],
)
def test_a_quadratic_row_is_a_limit_on_a_norm(read, text, value):
    model = read(text)
    result = solve(**model.arguments)
    assert model.rows == ["c"]
    assert result.status == "infeasible" if value is None else result.fun == pytest.approx(value)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", 13, "integer"),
        (" FR BND", " BV BND", 31, "integer"),
        (" FX BND", " SC BND", 35, "semicontinuous"),
        (" FX BND", " XX BND", 35, "bound's type"),
        ("F                  0.5", "F", 35, "needs a value"),
        ("ENDATA\n", "", 39, "cut short"),
        ("RANGES", "SOS", 24, "'SOS' is an unknown section"),
        ("RANGES", "CSECTION K 0 QUAD", 24, "'CSECTION' is an unknown section"),
        ("A         SPARE", "A         OTHER", 14, "row 'OTHER' is unknown"),
        ("BND       C", "BND       Z", 31, "column 'Z' is unknown"),
        ("A         SPARE", "A         LOW  ", 14, "given before"),
        ("B         B  ", "A         B  ", 39, "one triangle"),
        ("QUADOBJ", "QMATRIX", 38, "both triangles"),
        (" N  SPARE", " N  LOW", 9, "given before"),
        (" N  SPARE", " X  SPARE", 9, "row's type"),
        ("4E-01", "  nan", 16, "not a finite number"),
        ("4E-01", "  0,4", 16, "not a finite number"),
        ("ROWS", "OBJSENSE BEST\nROWS", 3, "MIN or MAX"),
        ("ROWS", "OBJNAME GAIN\nROWS", 13, "row 'GAIN' is unknown"),
        ("ENDATA", "QCMATRIX LOW\n A A 1e-14\nENDATA", 40, "too nearly linear"),
        ("ENDATA", "QCMATRIX OPEN\n D D 1\nENDATA", 40, "no limit on a norm"),
        ("ENDATA", "QCMATRIX OPEN\n D D 1\n E E -1\nENDATA", 40, "no limit on a norm"),
    ],
)
@pytest.mark.parametrize("form", ["plain", "crlf"])
def test_a_fault_is_named_with_its_line(read, old, new, line, words, form):
    with pytest.raises(ValueError, match=f"model.mps, line {line}: .*{words}"):
        read(FORMS[form](SAMPLE.replace(old, new)))


def test_a_fault_among_fixed_columns_has_its_own_line(read):
    with pytest.raises(ValueError, match="line 31: the column 'Z' is unknown"):
        read(FORMS["spaces in names"](SAMPLE).replace("BND       C", "BND       Z"))


@pytest.mark.parametrize("form", ["plain", "gzip"])
def test_every_cut_is_refused(read, form):
    content = FORMS[form](SAMPLE.rstrip())
    for size in range(0, len(content), 3):
        with pytest.raises(ValueError, match=r"line \d+"):
            read(content[:size])


def test_a_file_that_unpacks_to_too_much_is_refused(read):
    with pytest.raises(ValueError, match="more than max_bytes, which is 268,435,456"):
        read(gzip.compress(b"\n" * (1 << 20)) * 10_000)
    with pytest.raises(ValueError, match="max_bytes"):
        read(SAMPLE, max_bytes=100)


def test_only_the_first_set_is_read(read):
    with pytest.warns(UserWarning, match="line 24: only the first set of RHS"):
        assert read(SAMPLE.replace("RANGES", "    OTHER     LOW   99\nRANGES")).arguments["b"][0] == 4


def test_the_command(tmp_path):
    def run(content, *flags):
        (path := tmp_path / "model.qps").write_text(content)
        command = [sys.executable, "-m", "qpnorm_fast", "solve", path, *flags]
        return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)

    answer = json.loads(run("OBJSENSE MAX\n" + ball("L", 4).replace("RHS", "RHS\n z -1"), "--json").stdout)
    assert (answer["status"], answer["objective"]) == ("optimal", pytest.approx(11))
    assert answer["x"] == pytest.approx({"x": 1.2, "y": 1.6})
    done = run(SAMPLE.replace("A                    4", "A                    1"))
    assert done.returncode == 0 and "the rows LOW; the bounds on A" in done.stdout
    done = run(SAMPLE[:-8], "--json")
    assert (done.returncode, done.stdout) == (2, "") and "line 39: the file is cut short" in done.stderr


def real_files():
    files = sorted([*YARDSTICK.glob("data/netlib/*"), *YARDSTICK.glob("data/qps/*")])
    return files or [pytest.param(None, marks=pytest.mark.skip("needs ../shared/yardstick, which is absent"))]


@pytest.mark.parametrize("path", real_files(), ids=lambda path: path and path.name)
def test_a_real_file_agrees_with_highs_and_its_reference(path, tmp_path):
    highspy, model, name = pytest.importorskip("highspy"), read_mps(path), path.name.partition(".")[0]
    if name != "DPKLO1":  # whose names are numbers, which HiGHS takes for values
        (plain := tmp_path / "model.mps").write_bytes(gzip.decompress(path.read_bytes()))
        (highs := highspy.Highs()).silent()
        highs.readModel(str(plain))
        lp, hessian, ours = highs.getLp(), highs.getModel().hessian_, model.arguments
        theirs = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
        for part, expected in zip(("q", "lb", "ub", "b_lower", "b"), theirs, strict=True):
            assert_array_equal(ours[part], expected, part)
        A = sp.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), ours["A"].shape)
        assert abs(A - ours["A"]).max() <= 1e-9 and model.constant == lp.offset_  # it drops smaller entries
        if ours["P"] is not None:
            triangle = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), ours["P"].shape)
            assert abs(triangle - sp.tril(ours["P"])).max() <= 1e-9
    if len(model.variables) < 1000:
        with open(YARDSTICK / "data/reference.csv") as file:
            reference = next(float(row["objective"]) for row in csv.DictReader(file) if row["name"] == name)
        result = solve(**model.arguments)
        assert result.success
        assert_allclose(result.fun, reference, rtol=1e-6, atol=1e-6)  # which leaves out the constant
