"""What the sections of a file say, with names turned into numbers."""

import math
from array import array
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from .._input.arguments import Matrix
from .lines import LineError, quoted, read_number

Fields = list[str]

_HEADINGS = {  # with the most words that each has, which tells it from an entry that begins with the same word
    **dict.fromkeys(("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA"), 1),
    **dict.fromkeys(("OBJSENSE", "OBJSENCE", "OBJNAME", "QSECTION", "QCMATRIX"), 2),
}
_MAXIMIZES = dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True) | dict.fromkeys(
    ("MIN", "MINIMIZE", "MINIMISE"), False
)
_DISCRETE = {"BV": "an integer", "LI": "an integer", "UI": "an integer", "SI": "an integer", "SC": "a semicontinuous"}


class Entries:
    """Of a sparse matrix, with the line of each. `line` is that of its heading."""

    def __init__(self, line: int = 0, is_triangle: bool = False) -> None:
        self.line, self.is_triangle = line, is_triangle
        self.rows, self.columns, self.lines, self.values = array("q"), array("q"), array("q"), array("d")

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)
        self.lines.append(line)

    def among(self, variables: np.ndarray) -> Matrix:
        """The square matrix on these, which are sorted and include all of its own."""
        rows, columns = (np.searchsorted(variables, part) for part in (self.rows, self.columns))
        return self._assemble(rows, columns, (variables.size, variables.size))

    def matrix(self, shape: tuple[int, int]) -> Matrix:
        return self._assemble(np.array(self.rows), np.array(self.columns), shape)

    def _assemble(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Matrix:
        if self.is_triangle:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        M = sp.csr_array((np.array(self.values), (rows, columns)), shape)
        if M.nnz < rows.size:  # readers differ on whether to add, replace or skip a repeat
            firsts = np.unique(rows * shape[1] + columns, return_index=True)[1]
            advice = ". This section takes one triangle, and QMATRIX takes both" * self.is_triangle
            raise LineError(np.delete(self.lines, firsts)[0], f"this entry was given before{advice}")
        M.eliminate_zeros()
        return sp.csr_array(M + sp.triu(M, 1).T) if self.is_triangle else M


class Sections:
    """`split` gives the fields of an entry: it is all that differs between the free and fixed formats."""

    def __init__(self, lines: Iterable[str], split: Callable[[str], Fields] | None = None) -> None:
        self.name, self.maximize, self.kinds = "", False, list[str]()
        self.rows, self.columns, self.entries = dict[str, int](), dict[str, int](), Entries()
        self.sides, self.ranges, self.lower, self.upper = (dict[int, float]() for _ in range(4))
        self.quadratics: dict[int | None, Entries] = {}  # by row, or None for the objective
        self.skipped: dict[tuple[str, str], int] = {}  # the first line of each set of values after a section's first
        self._first_sets: dict[str, str] = {}
        self._section, self._objective_name, self._quadratic, self._line = "", "", Entries(), 0
        read: Callable[[Fields], None] = self._before_sections
        for self._line, line in enumerate(lines, 1):
            if not (words := line.split()) or line[0] == "*":
                if not self._section and "".join(words).upper() == "*SENSE:MAXIMIZE":  # PuLP says it only so
                    self.maximize = True
                continue
            try:
                if len(words) <= _HEADINGS.get(heading := words[0].upper(), 0):
                    read = self._begin(heading, words[1:])
                elif heading == "NAME" and not self._section:
                    self.name = " ".join(words[1:])
                else:
                    read(words if split is None or self._section == "ENDATA" else split(line))
            except ValueError as error:
                raise LineError(self._line, self._reason(error, line, words)) from None
        if self._section != "ENDATA":
            raise LineError(max(self._line, 1), "the file is cut short: it ends without ENDATA")
        if not self.columns:
            raise LineError(self._line, "the file has no variables")

    @property
    def objective(self) -> int | None:
        """Its row."""
        if self._objective_name:
            return self.rows.get(self._objective_name)
        return self.kinds.index("N") if "N" in self.kinds else None

    def _reason(self, error: ValueError, line: str, words: Fields) -> str:
        if line[0].isspace() or words[0].upper() in _HEADINGS or self._section in ("OBJSENSE", "OBJSENCE"):
            return str(error)
        unknown = f"{quoted(words[0])} is an unknown section"
        return unknown if len(words) == 1 or not self._section else f"{unknown}, or else {error}"

    def _begin(self, heading: str, rest: Fields) -> Callable[[Fields], None]:
        self._section = heading
        if heading == "COLUMNS" and self._objective_name:
            self._row(self._objective_name)
        if heading.startswith("Q"):
            self._begin_quadratic(rest)
            return self._read_product
        read = {
            "OBJSENSE": self._read_sense,
            "OBJSENCE": self._read_sense,
            "OBJNAME": self._read_objective_name,
            "ROWS": self._read_row,
            "COLUMNS": self._read_column,
            "RHS": self._read_limits,
            "RANGES": self._read_limits,
            "BOUNDS": self._read_bound,
        }.get(heading, self._after_end)
        if rest:
            read(rest)
        return read

    def _begin_quadratic(self, rest: Fields) -> None:
        row = self._row(rest[0]) if rest else None
        if self._section == "QCMATRIX" and (row is None or self.kinds[row] == "N"):
            raise ValueError("QCMATRIX must name a row of type L, G or E")
        if self._section == "QSECTION":
            if row not in (None, self.objective):
                raise ValueError("QSECTION is read only for the objective. Give a constraint in QCMATRIX")
            row = None
        if row in self.quadratics:
            raise ValueError("this quadratic part was given before")
        self.quadratics[row] = self._quadratic = Entries(self._line, self._section in ("QUADOBJ", "QSECTION"))

    def _before_sections(self, fields: Fields) -> None:
        raise ValueError("this line is in no section. A comment begins with * in the first column")

    def _after_end(self, fields: Fields) -> None:
        """Text may follow ENDATA. So may more sections: old QPS files put the quadratic part there."""

    def _read_sense(self, fields: Fields) -> None:
        if (sense := " ".join(fields).upper()) not in _MAXIMIZES:
            raise ValueError(f"the sense must be MIN or MAX, not {quoted(sense)}")
        self.maximize = _MAXIMIZES[sense]

    def _read_objective_name(self, fields: Fields) -> None:
        self._require(fields, (1,), "the name of a row")
        self._objective_name = fields[0]
        if self.columns:
            self._row(fields[0])

    def _read_row(self, fields: Fields) -> None:
        self._require(fields, (2,), "a type and a name")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise ValueError(f"a row's type must be N, L, G or E, not {quoted(fields[0])}")
        if self.rows.setdefault(name, len(self.kinds)) != len(self.kinds):
            raise ValueError(f"the row {quoted(name)} was given before")
        self.kinds.append(kind)

    def _read_column(self, fields: Fields) -> None:
        if len(fields) > 2 and fields[-1].strip("'\"").upper() == "INTORG":
            raise ValueError("this marker begins integer variables, and only continuous ones can be solved")
        self._require(fields, (3, 5), "a column, and one or two rows with their values")
        column = self.columns.setdefault(fields[0], len(self.columns))
        for row, word in self._pairs(fields[1:]):
            self.entries.add(row, column, read_number(word), self._line)

    def _read_limits(self, fields: Fields) -> None:
        self._require(fields, (2, 3, 4, 5), "a set's name, and one or two rows with their values")
        is_named, values = len(fields) % 2, self.sides if self._section == "RHS" else self.ranges
        pairs = [(row, read_number(word, self.kinds[row] != "N")) for row, word in self._pairs(fields[is_named:])]
        for row, value in pairs if not is_named or self._is_first_set(fields[0]) else ():
            if values.setdefault(row, value) != value:
                raise ValueError("this row was given another value before")

    def _read_bound(self, fields: Fields) -> None:
        kind, *rest = fields
        if (kind := kind.upper()) in _DISCRETE:
            raise ValueError(f"{kind} makes {_DISCRETE[kind]} variable, and only continuous ones can be solved")
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL"):
            raise ValueError(f"a bound's type must be LO, UP, FX, FR, MI or PL, not {quoted(fields[0])}")
        needs_value = kind in ("LO", "UP", "FX")
        self._require(fields, (3, 4) if needs_value else (2, 3, 4), "a type, a set's name, a column and a value")
        if len(rest) == 2 and needs_value and rest[0] not in self.columns and rest[1] in self.columns:
            raise ValueError(f"the bound {kind} needs a value")
        has_value = needs_value or len(rest) == 3 or (rest[-1] not in self.columns and rest[0] in self.columns)
        value = read_number(rest.pop(), may_be_infinite=True) if has_value else 0.0
        column = self._column(rest.pop())
        if rest and not self._is_first_set(rest[0]):
            return
        if kind not in ("UP", "PL"):
            self.lower[column] = value if needs_value else -math.inf
        if kind not in ("LO", "MI"):
            self.upper[column] = value if needs_value else math.inf

    def _read_product(self, fields: Fields) -> None:
        self._require(fields, (3, 5), "a column, and one or two others with their values")
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            self._quadratic.add(self._column(fields[0]), self._column(name), read_number(word), self._line)

    def _is_first_set(self, name: str) -> bool:
        if not (is_first := self._first_sets.setdefault(self._section, name) == name):
            self.skipped.setdefault((self._section, name), self._line)
        return is_first

    def _require(self, fields: Fields, counts: tuple[int, ...], content: str) -> None:
        if len(fields) not in counts:
            raise ValueError(f"a line of {self._section} has {content}, but this one has {len(fields)} fields")

    def _pairs(self, fields: Fields) -> Iterator[tuple[int, str]]:
        return zip(map(self._row, fields[::2]), fields[1::2], strict=True)

    def _row(self, name: str) -> int:
        if name not in self.rows:
            raise ValueError(f"the row {quoted(name)} is unknown: it is not in ROWS")
        return self.rows[name]

    def _column(self, name: str) -> int:
        if name not in self.columns:
            raise ValueError(f"the column {quoted(name)} is unknown: it is not in COLUMNS")
        return self.columns[name]
