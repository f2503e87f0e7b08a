"""The words in a date, in English and in the languages that dateparser has data for."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache
from itertools import islice

from streamdi.tables.names import words_in

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_ENGLISH = {
    **dict.fromkeys(("st", "nd", "rd", "th", "at", "on", "of", "the", "t"), 0),
    **{day[:size]: 0 for day in _WEEKDAYS for size in (3, 4, 5, None)},
    **{month[:size]: n for n, month in enumerate(_MONTHS, start=1) for size in (3, 4, None)},
}
_LANGUAGES = 60  # the commonest; with all of them, too many plain words are somebody's month


@cache
def _foreign() -> dict[str, dict[str, int]]:
    """Each language's words: a month's number, or 0 for a weekday or a filler."""
    from dateparser.languages.loader import default_loader

    found = {}
    for locale in islice(default_loader.get_locales(), _LANGUAGES):
        meanings = dict.fromkeys(("skip", "year", *_WEEKDAYS), 0)
        meanings |= {month: number for number, month in enumerate(_MONTHS, start=1)}
        found[locale.shortname] = {
            words[0]: number
            for key, number in meanings.items()
            for words in map(words_in, locale.info.get(key, ()))
            if len(words) == 1
        }
    return found


def _vocabularies(language: str | None) -> Iterator[dict[str, int]]:
    if language:
        yield _foreign()[language]
    yield _ENGLISH
    yield from _foreign().values()


def is_english(words: Collection[str]) -> bool:
    return all(word in _ENGLISH for word in words)


def language_of(words: Collection[str]) -> str:
    """The one that knows most of a column's words: "listopad" is November in Polish, but
    October in Croatian."""
    return max(_foreign(), key=lambda name: sum(word in _foreign()[name] for word in words))


def month_in(words: Collection[str], language: str | None = None) -> int:
    """0 unless one language knows every word. A weekday comes first, and may look like a month."""
    known = next((v for v in _vocabularies(language) if all(word in v for word in words)), {})
    return ([0] + [known[word] for word in words if known.get(word)])[-1]
