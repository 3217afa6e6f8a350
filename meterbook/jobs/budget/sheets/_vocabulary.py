"""The words of a budget, in the languages in which we have met them.

Words only suggest. A formula or the arithmetic of the rows decides, wherever there is one.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from meterbook.files import Cell, Printed, tidy
from meterbook.jobs.budget._audit import DIVISORS

UNCERTAIN = r"uncert|incert|unsicher|onzeker|ketidakpastian|неопредел|不确定|不確"
SOURCES = r"source|component|contributor|quantity|fonte|fuente|sumber|quelle|einfluss"
DIVISOR = r"divi[sd]|teiler|pembagi"
PARTS = {
    "source": SOURCES + r"|descr|item|name|nome",
    "value": r"val[uoe]|wert|limit|half|toleran|±|input|size|error|^a\b|interval|^u\b|" + UNCERTAIN,
    "distribution": r"distr|pdf|shape|verteil",
    "divisor": DIVISOR + r"|^k\b|coverage",
    "u": r"standard|std|padr[aã]o|est[aá]ndar|t[ií]pica|baku|^u ?(_?i|\(x_?i?\))?\W*$",
    "sensitivity": r"sens|coef|koef|^c[_ ]?i?\b(?!\W*u)",
    "contribution": r"contrib|beitrag|\(y\)|^\W?c_?i?\W*u|^u.*c_?i\b",
    "dof": r"freedom|libe?r|freiheit|bebas|d\.?o\.?f|^(df|gl)\b|^[vνn]_? ?(i|eff)\b|^[vν]$",
}
SHARE = r"share|index|percent|^% ?contrib|anteil|\^ ?[24]|varian"  # or a power of a contribution
SUM = r"^(sub|grand )?[- ]?(totals?|s[uo]m+[ea]?|jumlah)\b|sum of|^[Σ∑]"
MEAN = r"\b(mean|average|m[eé]dia|mittel)"

_SHAPES = {
    "rectangular": r"\b(re[ct]+ang|rect\b|unif(orm[ae]?)?\b|recht|gleichv|persegi|segi ?empat)"
    r"|прямоуг|равномер|矩形|均匀",
    "triangular": r"\btri(\b|[aá]ng)|dreieck|segitiga|треуг|三角",
    "arcsine": r"arc ?sin|\bu[- ]?(shape|f[oö]rm)",
    "normal": r"\bnorm(al|\b)|gauss|student|^type a$|нормал|正态",
}
_LETTERS = {"R": "rectangular", "T": "triangular", "U": "arcsine"}
_LETTERS |= dict.fromkeys(["N", "n", "t", "Ts"], "normal")
_EXPANDED = r"expan|erweitert|[ée]largie|estesa|diperluas|bentangan|расширен|扩展"
_TOTALS = {  # of two that fit a text, the one that comes earlier in it counts
    "U": _EXPANDED + r"|^(?-i:U)($| ?[=(:,\[]|_?9\d| k\b)",
    "u": r"combin|kombinier|gabungan|суммарн|合成|^u_?c\b|^u ?\(y\)|root.sum|^rss\b",
    "dof": r"eff?e[ck]*tiv\w* ([dvνf]|gr)|\b[vνn]_? ?eff?\b|degrees? of fr|gra\w+ de liber|^dof$",
    "k": r"coverage fac|fa[ck]?tor (de )?(abrang|cobert|cakup)|erweiterungsf|facteur d.[ée]l"
    r"|^k[ _]?(95|p|\(.*\))?[ :=]*$|^k[- ]?fa[ck]tor",
    "p": r"confi(den|an)|probabili|vertrauens|^(?-i:p) ?[:=]?$",
    "floor": r"\b[cb]mc\b|best.*capab",
}
_K = re.compile(r"(?i)\bk ?= ?(\d+(?:[.,]\d+)?)")
_PER_CENT = re.compile(r"(?:\bU_?(?=9\d\b)|(?<![\d.,])(?=[\d.,]+ ?%))((?:9\d|68)(?:[.,]\d+)?)")
_UNIT = re.compile(r"[(\[]?((?:[^\W\d]|[%°‰])[^\s=:()\[\]]{0,7})[)\]]?")
_NOTHING = re.compile(r"(?i)[-–—x_.]+|n/?\.?a\.?")


def has(pattern: str, text: str) -> bool:
    """Return whether a pattern is in a text, or in any line of a heading."""
    return bool(re.search(pattern, text, re.IGNORECASE | re.MULTILINE))


def words(cell: Cell | None) -> str:
    """Return a cell's text, unless it is a number, an error or a dash. 'k = 2' counts as text."""
    if cell is None or not isinstance(cell.value, str) or _is_filler(cell.value):
        return ""
    return "" if is_number(cell) else cell.value


@lru_cache(4096)
def _is_filler(text: str) -> bool:
    return not text or (text.startswith("#") and text.isupper()) or bool(_NOTHING.fullmatch(text))


def is_number(cell: Cell | None) -> bool:
    if cell is None or not isinstance(cell.value, str):
        return cell is not None
    return cell.printed is not None and cell.value[0] not in "kK"


def is_blank(cell: Cell | None) -> bool:
    """Return whether a cell is empty, or has a dash or n/a in the place of a number."""
    return cell is None or (isinstance(cell.value, str) and bool(_NOTHING.fullmatch(cell.value)))


def lacks_value(cell: Cell) -> bool:
    """Return whether a cell holds an error, or a formula without a value."""
    return isinstance(cell.value, str) and (not cell.value or cell.is_error)


@lru_cache(4096)
def shape_in_words(text: str) -> str:
    """Return the distribution that a short text names, or nothing."""
    named = (shape for shape, pattern in _SHAPES.items() if has(pattern, text))
    return next(named, "") if len(text) <= 40 else ""


def shape_of(text: str) -> str:
    """Return the distribution that a text names, if only by its letter."""
    return _LETTERS.get(text) or shape_in_words(text)


@lru_cache(4096)
def total_named(text: str) -> str:
    """Return the key of the total that a label names: u, U, k, dof, p or floor; or nothing."""
    text = tidy(text)
    if _K.fullmatch(text):
        return "U"  # the label of a number that is expanded with this k
    if len(text) > 100 or has("varian", text):
        return ""
    starts = {key: re.search(pattern, text, re.IGNORECASE) for key, pattern in _TOTALS.items()}
    found = sorted((x.start(), key) for key, x in starts.items() if x)
    key = found[0][1] if found else ""
    return "U" if key == "u" and has(_EXPANDED, text) else key


def k_in(text: str) -> Printed | None:
    found = _K.search(tidy(text))
    return Printed.read(found[1].replace(",", ".")) if found else None


def probability_in(text: str) -> Printed | None:
    found = _PER_CENT.search(tidy(text))
    return Printed.read(found[1].replace(",", ".")) if found else None


def unit_in(text: str) -> str:
    """Return a text that could be a unit, without its brackets; or nothing."""
    found = _UNIT.fullmatch(text)
    is_label = (total_named(text) or shape_in_words(text)) and text != "K"
    return found[1] if found and not is_label else ""


@dataclass(frozen=True)
class Distribution:
    """What a source's words say of its divisor.

    Attributes:
        divisors: Those that suit it. If there are none, any from 1 up will do, as k or √n.
        binding: Whether the words are so clear that another divisor is a fault.
    """

    shape: str = "normal"
    divisors: tuple[float, ...] = ()
    binding: bool = False

    @classmethod
    def read(cls, said: str, source: str) -> "Distribution":
        """Read the cell of the distribution, and the source's name."""
        shape = shape_of(said)
        if shape in DIVISORS:
            # A limit may be a full width, as a resolution is. And T may be Student's.
            return cls(shape, (DIVISORS[shape], 2 * DIVISORS[shape]), binding=said != "T")
        if k := k_in(said) or k_in(source):
            return cls("normal", (max(k.number, 1),), binding=bool(k_in(said)))
        return cls()

    def admits(self, divisor: float) -> bool:
        """1.73 will do for √3, but 2 will not."""
        if not self.divisors:
            return divisor >= 1
        return any(abs(divisor / x - 1) < 0.02 for x in self.divisors)
