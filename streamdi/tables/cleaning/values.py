"""What a signal's cells mean, judged from all of them: numbers, states, or nothing."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import LABEL_UNIT, LARGEST_NUMBER, ValueCoder
from streamdi.tables.cleaning.sentinels import find_sentinels
from streamdi.tables.cleaning.spool import Chunk, Spool
from streamdi.tables.numbers import FEW_VALUES, STATUS, NumberReader, is_missing, respelled
from streamdi.tables.table import counted, listed

MAX_TEXTS = 100_000
_LONGEST_TEXT = 257  # enough for the monitor to see that a label is too long
_EXTREMES = 4  # at each end: a signal may have several sentinels
_SAMPLED = 8192
_RAREST_STATE = 0.01  # of the readings; rarer text among numbers is a slip
_SWITCH_WORDS = "on", "off", "yes", "no", "true", "false"
_BOUND = re.compile(r"[<>≤≥~]=? ?(.+)|(.+)\+")


def is_text(values: Floats) -> Any:
    return (values > LARGEST_NUMBER) & (values < math.inf)


def _text_numbers(values: Floats) -> Any:
    return np.rint(values / LABEL_UNIT).astype(np.int64) - 1


class Texts:
    """A file's texts, each with a float that stands for it in the spool."""

    def __init__(self, missing: Collection[str]) -> None:
        self._missing = {word.strip().casefold() for word in missing}
        self._codes: dict[str, float] = {}
        self.spellings: list[str] = []

    def code(self, text: str) -> float:
        text = text[:_LONGEST_TEXT]
        if text not in self._codes:
            # "none" is missing among numbers, but a state beside "low" and "high".
            if text.casefold() in self._missing or (is_missing(text) and text.lower() != "none"):
                return math.nan
            if len(self._codes) == MAX_TEXTS:
                return math.inf
            self.spellings.append(text)
            self._codes[text] = len(self.spellings) * LABEL_UNIT
        return self._codes[text]


class Signal:
    """Sees all of one signal's values, then `judge` settles what `cleaned` and `spelled` do."""

    def __init__(self, name: str, mark: str | None, texts: Texts, is_categorical: bool) -> None:
        self._is_categorical = is_categorical
        self.name, self.reader, self._texts = name, NumberReader(mark, texts.code), texts
        self.notes: list[str] = []
        self.is_state = self._labels_only = False
        self._numbers = 0
        self._extremes: Counter[float] = Counter()
        self._distinct: set[float] = set()
        self._samples: list[Floats] = [np.empty(0)]
        self._words: Counter[int] = Counter()
        self._spans: dict[int, tuple[int, int]] = {}  # the numbers before its first and last use
        self._lost: list[float] = []
        self._meanings: dict[int, float | str] = {}

    def see(self, values: Floats, spool: Spool) -> None:
        is_number, places = np.abs(values) < LARGEST_NUMBER, np.flatnonzero(is_text(values))
        if len(places):
            words, before = (
                _text_numbers(values[places]),
                np.cumsum(is_number)[places] + self._numbers,
            )
            self._words.update(words.tolist())
            for word, count in zip(words.tolist(), before.tolist(), strict=True):
                self._spans[word] = self._spans.get(word, (count,))[0], count
        numbers = values[is_number] * self.reader.scale
        self._numbers += len(numbers)
        self._samples.append(spool.thinned(numbers, _SAMPLED))
        distinct, repeats = np.unique(numbers, return_counts=True)
        if len(self._distinct) <= FEW_VALUES + _EXTREMES:
            self._distinct.update(distinct[: 4 * FEW_VALUES].tolist())
        for end in {*range(len(distinct))[:_EXTREMES], *range(len(distinct))[-_EXTREMES:]}:
            self._extremes[float(distinct[end])] += int(repeats[end])
        for inner in sorted(self._extremes)[_EXTREMES:-_EXTREMES]:
            del self._extremes[inner]

    def judge(self, missing: Sequence[str], keep_sentinels: bool) -> None:
        told = [n for word in missing if (n := self.reader.number_in(word)) is not None]
        sample = np.concatenate(self._samples)
        extremes = {v: n for v, n in self._extremes.items() if not _is_among(np.array(v), told)}
        keep_sentinels |= self._is_categorical
        found = [] if keep_sentinels else find_sentinels(extremes, sample[~_is_among(sample, told)])
        for value in found:
            self.notes.append(
                f"In {self.name}, {value:.10g} stands far outside the signal, and was taken as "
                f"missing ({counted(extremes[value], 'time')}). --keep-sentinels keeps it."
            )
        self._lost = [*told, *found]
        self._distinct = {v for v in self._distinct if not _is_among(np.array(v), self._lost)}
        if len(units := self.reader.units) > 1:
            self.notes.append(f"In {self.name}, numbers in {listed(units)} were put on one scale.")
        if example := self.reader.example:
            meaning = f"{shown(example)} was read as {respelled(example):.10g}"
            self.notes.append(f"In {self.name}, {meaning}, and the rest likewise.")
        if self._is_categorical:
            self.is_state = self._labels_only = True
            self._meanings = {word: _as_label(self._texts.spellings[word]) for word in self._words}
        else:
            self._judge_words()

    def keep_as_written(self) -> None:
        """For a column that names devices."""
        self.notes, self._lost, self._labels_only = [], [], False
        self._meanings = {word: self._texts.spellings[word] for word in self._words}

    def _judge_words(self) -> None:
        texts = {word: self._texts.spellings[word] for word in self._words}
        others = [w for w, text in texts.items() if text.lower() not in (*_SWITCH_WORDS, "none")]
        is_few = len(self._distinct) <= FEW_VALUES and all(v % 1 == 0 for v in self._distinct)
        readings = self._numbers + self._words.total()
        has_numbers = self._numbers > _RAREST_STATE * readings
        states = others if is_few or not has_numbers else []
        if has_numbers:
            states = [word for word in states if self._words[word] >= _RAREST_STATE * readings]
            # What comes only before the numbers, or only after them, is a status.
            states = [w for w in states if self._spans[w] not in ((0, 0), (self._numbers,) * 2)]
        # Alone, "failed" is a state. Beside numbers or a switch, it is a fault of the logging.
        if has_numbers or any(text.lower() in _SWITCH_WORDS for text in texts.values()):
            states = [word for word in states if not STATUS.search(texts[word])]
        self.is_state = bool(states) or self._distinct <= {0, 1}
        not_states = set(others) - set(states)
        for word, text in texts.items():
            if word in not_states:
                self._meanings[word] = self._number_for(text)
            elif states:
                self._meanings[word] = _as_label(text)
            else:
                self._meanings[word] = math.nan if text.lower() == "none" else text
        self._labels_only = bool(states)
        self._note_words("text among numbers was left out", math.isinf)
        self._note_words("a bound was read as its limit", math.isfinite)

    def _number_for(self, text: str) -> float:
        match = _BOUND.fullmatch(text)
        number = self.reader.number_in(match[1] or match[2]) if match else None
        return math.inf if number is None else number  # the monitor counts infinity as bad

    def _note_words(self, what: str, applies: Any) -> None:
        words = Counter(
            {
                w: self._words[w]
                for w, m in self._meanings.items()
                if type(m) is float and applies(m)
            }
        )
        if words:
            example = shown(self._texts.spellings[words.most_common(1)[0][0]])
            self.notes.append(
                f"In {self.name}, {what} {counted(words.total(), 'time')}, such as {example}."
            )

    @property
    def needs_cleaning(self) -> bool:
        return bool(self._lost or self._meanings) or self.reader.scale != 1

    @property
    def has_labels(self) -> bool:
        return self._labels_only or any(type(meaning) is str for meaning in self._meanings.values())

    def cleaned(self, values: Floats) -> Floats:
        """With what is missing as NaN, and with codes only for labels."""
        words = is_text(values)
        found = np.where(words, 1, self.reader.scale) * values
        found[_is_among(found, self._lost)] = math.nan
        meanings = map(self._meanings.__getitem__, _text_numbers(values[words]).tolist())
        found[words] = [
            code if type(m) is str else m for m, code in zip(meanings, values[words], strict=True)
        ]
        return found

    def spelled(self, values: Floats) -> list[Any]:
        """Cleaned values as the monitor takes them."""
        distinct, places = np.unique(values, return_inverse=True)
        cells = distinct.astype(object)
        for place in np.flatnonzero(np.isfinite(distinct)):
            if is_text(distinct[place]):
                cells[place] = self._meanings[int(_text_numbers(distinct[place]))]
            elif self._labels_only:
                cells[place] = _as_label(f"{distinct[place]:.15g}")
        spelled: list[Any] = cells[places].tolist()
        return spelled


def _as_label(text: str) -> str:
    """In brackets, if the monitor would take it for a number or for nothing."""
    is_label = text.lower() != "none" and ValueCoder().code(text[:64], "") > LARGEST_NUMBER
    return text if is_label else f"[{text.lower()}]"


def _is_among(values: Floats, numbers: Sequence[float]) -> Any:
    found = np.zeros(values.shape, bool)
    for number in numbers:
        found |= np.abs(values - number) <= 1e-12 * abs(number)
    return found


def survey(spool: Spool, signals: Sequence[Signal]) -> None:
    for chunk in spool:
        for signal, column, rows in chunk.signals():
            signals[signal].see(chunk.values[column, rows], spool)


def clean(chunk: Chunk, signals: Sequence[Signal]) -> Chunk:
    values = chunk.values.copy()
    for signal, column, rows in chunk.signals():
        values[column, rows] = signals[signal].cleaned(values[column, rows])
    return chunk._replace(values=values)
