"""Made-up texts, ways to spoil them, and cleaning by brute force in plain Python."""

import random
import re
import string
from itertools import accumulate, pairwise

_rng = random.Random(0)
VOCABULARY = ["".join(_rng.choices(string.ascii_lowercase, k=_rng.randint(2, 8))) for _ in range(3000)]
HAN = [chr(code) for code in range(0x4E00, 0x4E00 + 3000)]
_ZIPF = list(accumulate(1 / rank for rank in range(1, 3001)))


def prose(rng, count, chinese=False):
    """Words as unevenly frequent as real ones, with some punctuation."""
    words = rng.choices(HAN if chinese else VOCABULARY, cum_weights=_ZIPF, k=count)
    marks = "，。" if chinese else ",."
    words = [word + rng.choice(marks) if rng.random() < 0.1 else word for word in words]
    return "".join(words) if chinese else " ".join(words).capitalize()


def change_words(rng, text, share):
    """At least one word."""
    chinese = " " not in text
    words = list(text) if chinese else text.split(" ")
    for place in rng.sample(range(len(words)), max(1, round(share * len(words)))):
        words[place] = rng.choice(HAN if chinese else VOCABULARY)
    return ("" if chinese else " ").join(words)


SPOILERS = {
    "case": lambda rng, text: text.upper(),
    "spacing": lambda rng, text: " " + re.sub("([ ，。])", r"\1 \t", text),
    "punctuation": lambda rng, text: re.sub("[,.，。]", "", text) + "!!",
    "line after": lambda rng, text: f"{text}\n{prose(rng, 12, ' ' not in text)}",
    "line before": lambda rng, text: f"{prose(rng, 12, ' ' not in text)}\n{text}",
    "words": lambda rng, text: change_words(rng, text, 0.02),
}


class Wording:
    """A text of letters on one line, as docs/reference/cleaning.md defines its similarity."""

    def __init__(self, text):
        self.words = re.findall("[a-z]+|[\u4e00-\u9fff]", text.lower())
        found = {}
        for stop in range(2, len(self.words) + 1):
            runs = (tuple(self.words[stop - length : stop]) for length in (2, 4, 8, 16) if length <= stop)
            found.setdefault(next((run for run in runs if run not in found), None))
        self.shingles = [shingle for shingle in found if shingle]
        self.held = set(self.shingles)

    def count_common(self, other):
        shared = [shingle in other.held for shingle in self.shingles]
        return sum(shared) + sum(now and not before for before, now in pairwise([False, *shared]))

    def similarity(self, other):
        if "".join(self.words) == "".join(other.words):
            return 1.0
        common = min(self.count_common(other), other.count_common(self))
        share = common / max(20, len(self.shingles) + 1 + len(other.shingles) + 1 - common)
        return min(share, _likeness_of_passages(*sorted([self.words, other.words], key=len)))


def _likeness_of_passages(short, long):
    """1, unless the two fill one place with passages of their own."""
    start = next((at for at, word in enumerate(short) if word != long[at]), len(short))
    end = next((at for at, word in enumerate(reversed(short)) if word != long[-1 - at]), len(short))
    own = short[start : max(start, len(short) - end)]
    theirs = long[start : start + len(own) + len(long) - len(short)]
    length = min(sum(1 if word.isascii() else 0.5 for word in each) for each in (own, theirs))
    if length < 4 or len(own) <= 0.025 * len(short):
        return 1.0
    likeness = sum(pair in set(pairwise(theirs)) for pair in pairwise(own)) / (len(own) - 1)
    return likeness if likeness < 1 / 3 else 1.0


def drop_by_brute_force(count, is_alike):
    """Each record is compared with every earlier one that was kept."""
    kept = []
    dropped = set()
    for later in range(count):
        if any(is_alike(later, earlier) for earlier in kept):
            dropped.add(later)
        else:
            kept.append(later)
    return dropped
