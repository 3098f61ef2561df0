"""Labels that may not mean what they seem: one name spelled in two ways, and codes for an unknown individual."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import listed
from rmixed.formula.variables.levels import Levels, labels

_PADDING = re.compile(r"[\s\ufeff\u200b\"']+|(?<![\d.])0+(?=\d)|(?<=\d)\.0*$")
_DIGIT = re.compile(r"\d")
_NO_NAME = re.compile(r"[\W_]*|-\d+|n/?a|#n/a|<na>|nan|null|none|nil|missing|unk|unkn|unknown.*|notknown|founder")
# Labels that stand out are taken for codes if they are no more than this many, among at least so many.
_MOST_CODES, _FEWEST_LABELS = 2, 20


def plain_spellings(levels: Levels) -> list[str]:
    """Without blanks, quotation marks, capitals and the zeros that pad a number."""
    texts = labels(levels)
    return [_PADDING.sub("", text).casefold() for text in texts] if levels.dtype == object else texts


def lookalikes(levels: Levels) -> list[Indices]:
    """The places of each set of levels that have one plain spelling."""
    places = defaultdict(list)
    for place, spelling in enumerate(plain_spellings(levels) if levels.dtype == object else ()):
        places[spelling].append(place)
    return [np.array(own) for own in places.values() if len(own) > 1]


def describe_lookalikes(levels: Levels, sets: list[Indices]) -> str:
    return listed([" and ".join(map(repr, levels[places].tolist())) for places in sets], 3)


def is_no_name(levels: Levels) -> np.ndarray:
    """Whether each level reads as a code for a gap: a word such as "unknown", mere punctuation, or a rare negative."""
    spellings = plain_spellings(levels)
    found = np.array([_NO_NAME.fullmatch(spelling) is not None for spelling in spellings], bool)
    negative = found & np.array([spelling[1:].isdigit() for spelling in spellings], bool)
    return found & ~negative if negative.sum() > _MOST_CODES else found


def stands_out(levels: Levels) -> np.ndarray:
    """Whether each level is unlike the rest: a lone word among numbered labels, or nines beyond all the numbers."""
    spellings = plain_spellings(levels)
    words = np.array([_DIGIT.search(spelling) is None for spelling in spellings], bool)
    nines = np.array([len(spelling) > 1 and not spelling.strip("9") for spelling in spellings], bool)
    numbers = np.array([float(spelling) if spelling.isdecimal() else 0.0 for spelling in spellings])
    beyond = nines & (numbers > numbers[~nines].max(initial=0.0) + 1)
    return beyond | (words & (words.sum() <= _MOST_CODES) & (len(levels) >= _FEWEST_LABELS))
