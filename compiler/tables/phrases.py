"""Recognises units, notes, totals and empty cells by their words, to tell them from data."""

import re

EMPTY = frozenset({"", "-", "--", "---", "–", "—", "−", "n/a", "n.a.", "#n/a"})
NO_NUMBER = EMPTY | {"na", "nan", "null", "<na>"}  # Among labels these are labels: Na is sodium.

_PREFIX = "[kmcdnpµμuMGTh]?"
_METRIC = "m|g|s|N|Pa|W|J|V|A|Hz|l|L|F|H|Ω|Ω|[oO]hms?|K|T|S|B|C|Wh|Ah|VA|Nm|eV|mol|M|bar|rad|cal|bit|bps|t|lm|Å"
_OTHER = (
    "in|inch(?:es)?|ft|feet|yd|mi|mil|lb[fsm]?|oz|kips?|[kp]si|p[lsc]f|gal|gpm|cfm|hp|btu|rpm|u|mph|kph|kgf|tons?|"
    "tonnes?|h|hrs?|hours?|min|minutes?|sec|seconds?|d|days?|weeks?|months?|y|yrs?|years?|a|deg(?:rees?)?[cf]?|db[am]?|"
    "ppm|atm|pcs?|pieces?|each|ea|units?|count|stk|st|met(?:er|re)s?|sq|cu|per|percent|eur|euros?|usd|gbp|chf|jpy|cny|"
    "kg|mm|cm|kn|kw|mpa|gpa"
)
_FACTOR = rf"(?:(?:{_PREFIX}(?:{_METRIC})|(?i:{_OTHER})|°[CF]?|[%‰\"]|[kM]?[$€£¥])(?![^\W\d²³⁴⁶])\.?)"
_POWER = r"(?:(?:\^|\*\*)?-?[0-9]|[⁻¹²³⁴⁵⁶]+)?"
_SCALE = r"(?:[x×*]? ?10(?:\^-?[0-9]+|[⁻¹²³⁴⁵⁶⁹]+) ?|1/)?"
_UNIT = re.compile(rf"[(\[]?{_SCALE}{_FACTOR}{_POWER}(?:(?: ?[/·⋅*] ?|[- ])?\(?{_FACTOR}{_POWER}\)?){{0,4}}[)\]]?")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_UNITS_CAPTION = re.compile(r"(?:units?|uom|einheit(?:en)?|unités?|unidad(?:es)?|unità|enhet|eenheid):?", re.IGNORECASE)
_REMARK = re.compile(
    r"(?:[*†‡#©]+|//|\([0-9a-z]\)|[0-9]\)|[¹²³])\s+\S|[*†‡#©]+[^\W\d]+\s\S|[^\W\d][\w .]{0,24}:(?:\s|$)"
    r"|(?:end of \w+|page [0-9]+(?: of [0-9]+)?|\(?[0-9]+ rows?(?: \w+)?\)?)$",
    re.IGNORECASE,
)
_CAPTION = re.compile(
    r"(?:(?:foot)?notes?|remarks?|sources?|(?:last )?updated|date|version|revision|quelle|hinweis|stand)(?::|$)"
    r"|©|copyright ",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|totale|totaal|totalt|summa|somme|suma):?", re.IGNORECASE)
_SUMMARY = re.compile(
    rf"(?:{_TOTAL.pattern}|sub-?totals?|zwischensumme|averages?|avg\.?|mean|median|mittelwert|moyenne|promedio|"
    r"gesamt(?:summe|wert)|insgesamt|sous-total|razem|celkem|yhteensä|toplam|összesen|итого|всего|σύνολο|[Σ∑]|"
    r"[合小総总總][計计]|합계|"
    r"min(?:imum)?\.?|max(?:imum)?\.?|std\.? ?dev\.?|count):?|(?:sub-?)?total .*|.* (?:sub-?)?total",
    re.IGNORECASE,
)
_EXTREME = re.compile(r"(?:min|max)(?:imum)?\.?:?", re.IGNORECASE)
_COMMENT = re.compile(r"#+(?:\s|$)|//")
_MARKED = re.compile(r"[#%;]+[^\W\d]|[*†‡]")
_NUMBERED_SIZE = re.compile(r"# ?[0-9]")
# Notes are full of these words, and names seldom hold them.
_PROSE = re.compile(
    r"\b(?:the|this|these|all|are|is|was|were|be|may|not|see|from|in|on|to|by|at|per|as|please|subject|"
    r"(?:in|ex)cl(?:ud\w+)?|prices?|values?|dimensions|figures|data|updated|"
    r"alle|der|die|das|sind|ohne|inkl|zzgl|preise|les|sont|tous|prix|los|las|son|todos|precios)\b|[.!]$",
    re.IGNORECASE,
)
_LONGEST_NAME = 7  # words
_FIELD_CODE = re.compile(r"[^\W_]+(?:_[^\W_]*)+")
_RULE = re.compile(r":?[-=_+`]{3,}:?")
_FIGURE = re.compile(r"[-+−<>≤≥~≈(]? ?[$€£]?[.,]?[0-9]|[OolI][0-9.,]+$|#[A-Z/0]+[!?]$|#{3,}$|-?inf$")


def is_empty(text: str) -> bool:
    """Whether a cell among numbers says that it has none."""
    return text.lower() in NO_NUMBER


def is_unit(text: str) -> bool:
    return len(text) < 30 and _UNIT.fullmatch(text) is not None


def is_bracketed(text: str) -> bool:
    return _BRACKETED.fullmatch(text) is not None


def is_units_caption(text: str) -> bool:
    return is_bracketed(text) or _UNITS_CAPTION.fullmatch(text) is not None


def is_remark(text: str) -> bool:
    """Whether text starts as a note does: `* ...`, `# ...`, `Source: ...`."""
    return _REMARK.match(text) is not None


def is_caption(text: str) -> bool:
    """Whether text is, or starts with, a word that announces a note: `Notes`, `Source: ...`."""
    return _CAPTION.match(text) is not None


def is_total(text: str) -> bool:
    return _TOTAL.fullmatch(text) is not None


def is_whole(name: str) -> bool:
    """Whether a name could be that of a total, though it would do for data too."""
    return re.match(r"(?i)(?:all|overall|altogether|combined|everything)\b", name) is not None


def is_summary(text: str) -> bool:
    """Whether text could name a row that sums up others: `Subtotal`, `Average`, `Max`."""
    return _SUMMARY.fullmatch(text) is not None


def is_extreme(text: str) -> bool:
    return _EXTREME.fullmatch(text) is not None


def is_comment(text: str) -> bool:
    """Whether text starts as a line that was commented out: `# ...` or `//...`."""
    return _COMMENT.match(text) is not None


def is_marked(text: str) -> bool:
    """Whether text starts with a mark that may begin a comment or a footnote: `#old`, `*12`. `#4` is only a size."""
    return _MARKED.match(text) is not None


def is_numbered_size(text: str) -> bool:
    """Whether text starts with a size such as `#4` or `# 10-32`."""
    return _NUMBERED_SIZE.match(text) is not None


def is_sentence(text: str) -> bool:
    return _PROSE.search(text) is not None or len(text.split()) > _LONGEST_NAME


def is_plainly_a_sentence(text: str) -> bool:
    """One word of prose is not enough, since `acetic acid in water` has one too."""
    return len(_PROSE.findall(text)) > 1


def is_field_code(text: str) -> bool:
    """Whether text is a program's name for a column, such as `inv_power`."""
    return _FIELD_CODE.fullmatch(text) is not None


def is_rule(text: str) -> bool:
    return _RULE.fullmatch(text) is not None


def is_figure(text: str) -> bool:
    """Whether a cell is a number or an attempt at one: `12 kg`, `1O5`, `<5`, `#DIV/0!`."""
    return _FIGURE.match(text) is not None
