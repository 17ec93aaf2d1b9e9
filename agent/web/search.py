"""Finds a name by what a person would type for it."""

import unicodedata

LONGEST_QUERY = 100  # characters
_UNMARKED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe", "’": "'"})
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})


def folded(text: str) -> str:
    """Without letter case and accents."""
    parts = unicodedata.normalize("NFKD", text).casefold()
    return "".join(part for part in parts if not unicodedata.combining(part)).translate(_UNMARKED)


def matches(query: str, text: str) -> bool:
    """Whether each word of the query is somewhere in the text.

    >>> [matches(query, "Küche oben") for query in ("KUCHE", "kueche", "oben küch", "küche unten")]
    [True, True, True, False]
    """
    spellings = f"{folded(text)} {folded(text.casefold().translate(_SPELLED_OUT))}"
    return all(word in spellings for word in folded(query).split())
