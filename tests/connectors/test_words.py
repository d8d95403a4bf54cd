import sys
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcore.connectors.text.words import UNSPACED, words
from streamcore.items.columns import Ragged
from streamcore.items.hashing import elements


def plain_words(text):
    found, state = [], "between"
    for character in unicodedata.normalize("NFKC", text).casefold():
        category = unicodedata.category(character)
        if category[0] not in "LMN" and character != "_":
            state = "between"
        elif category[0] != "M" and category != "Nd" and UNSPACED.match(character):
            found.append(character)
            state = "alone"
        elif state == "word" or (state == "alone" and category[0] == "M"):
            found[-1] += character
        else:
            found.append(character)
            state = "word"
    return found


def hashed(tokens):
    column = Ragged.of_bytes(token.encode() for token in tokens)
    return elements(column.offsets, column.values).tolist()


def split(texts):
    column = words(Ragged.of_bytes(t if isinstance(t, bytes) else t.encode() for t in texts))
    return [column.values[start:stop].tolist() for start, stop in pairwise(column.offsets)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The cat's snake_case, THE 7 007", "the cat s snake_case the 7 007"),
        ("Straße STRASSE ﬁne ＡＢ１ x²", "strasse strasse fine ab1 x2"),
        ("cafe\u0301 CAFÉ…naïve—ok", "café café naïve ok"),
        ("हिन्दी भाषा।", "हिन्दी भाषा"),
        ("東京にiPhone15がある", "東 京 に iphone15 が あ る"),
        ("ｶﾞｽ", "ガ ス"),
        ("\u1112\u1161\u11ab글 말", "한글 말"),
        ("ที่นี่", "ที่ นี่"),
        ("", ""),
    ],
)
def test_words_worked_out_on_paper(text, expected):
    assert split([text]) == [hashed(expected.split())]


AWKWARD = "aE_1 <=.\0ßİﬁ…é\u0301\u0323\u0338\u0345ᾳ\u1100\u1161\u11a8"
AWKWARD += "가ㅏｶﾞかか\u3099漢ำกொ\u0bc6\u0bbe\u0f73㈱¨😀\ufe0f"


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.text(AWKWARD) | st.text(st.characters(codec="utf-8")) | st.text("ab C1"), max_size=5))
def test_words_agree_with_unicodedata(texts):
    assert split(texts) == [hashed(plain_words(text)) for text in texts]


def test_every_character_that_decomposes_is_the_same_word_in_pieces():
    whole = [chr(code) for code in range(sys.maxunicode) if unicodedata.decomposition(chr(code))]
    texts = [f"a{unicodedata.normalize(form, c)}b" for c in whole for form in ("NFC", "NFD", "NFKD")]
    assert split(texts) == [hashed(plain_words(text)) for text in texts]


def test_more_distinct_characters_than_the_table_holds_on_several_threads():
    texts = ["".join(map(chr, range(first, first + 40_000))) for first in (0x20000, 0x21000, 0x80)]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda text: split([text])[0], texts))
    assert found == [hashed(plain_words(text)) for text in texts]


def test_bytes_that_are_not_utf8_part_words():
    assert split([b"a\xffb\xe2\x82", b"\xacc\xf0", b"\xc0\x80"]) == [hashed("ab"), hashed("c"), []]
