"""Which code page a text is in, where the file does not say.

chardet ranks the code pages, but it is made for prose: on a few names it often puts first one
that scrambles them. So only readings that spell possible words are ranked, and one must lead.
"""

import codecs
import re
import unicodedata
from contextlib import suppress
from itertools import islice

# The letters beyond ASCII of each language that a code page serves.
_GERMAN = "äöüßé"
_WESTERN = (
    *(_GERMAN, "àâæçéèêëîïôœùûü", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìòóù", "àçéèíïòóúü"),
    *("æøåé", "åäöéšž", "áæðéíóöúýþø"),
)
_CENTRAL = (
    *(_GERMAN, "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž"),
    *("ăâîşţ", "çë"),
)
_CYRILLIC = tuple(
    f"абвгдежзиклмнопрстуфхцчш{more}"
    for more in ("ёйщъыьэюя", "ґєіїйщьюя", "ёійўыьэюя", "ђѓѕјљњћќџ")
)
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1251": _CYRILLIC,
    "cp1253": ("αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐΰ",),
    "cp1254": ("âçğıîöşûü", *_WESTERN),
    "cp1255": ("".join(map(chr, range(0x5D0, 0x5EB))),),
    "cp1256": ("".join(map(chr, range(0x621, 0x6D3))),),
    "cp1257": (_GERMAN, "ąčęėįšųūž", "āčēģīķļņšūž", "äõöüšž"),
    "cp874": ("".join(map(chr, range(0xE01, 0xE4F))),),
    "cp850": _WESTERN,
    "cp852": _CENTRAL,
    "cp866": _CYRILLIC,
    "koi8-r": _CYRILLIC,
    "mac-roman": _WESTERN,
}
# The standard set of characters within each East Asian code page.
_STANDARD_SETS = {"gb18030": "gb2312", "cp932": "cp932", "cp949": "iso2022_kr", "cp950": "big5"}
_CONSONANT = "[b-df-hj-np-tv-xz]"
# Letters where their language never has them, and Latin letters beside those of another script.
_MISSPELT = re.compile(
    r"ñ(?![aeiouáéíóú])|ń[aeiouy]|^[ðğńąęßъыьะ-ฺๅ-๎]|[ςųךםןףץ]\w|þ$|[เ-ไ](?![ก-ฮ])"
    rf"|ģ$|^nş$|{_CONSONANT}ř(?![aeiouyáéíůú]|$)|[a-z][^\W\d_a-zß-ɏ]|[^\W\d_a-zß-ɏ][a-z]"
    # What names turn into in the code pages of their neighbours.
    rf"|č([gszx]|vr|ch|re?s?$)|(?![pt]){_CONSONANT}ř$|^ř{_CONSONANT}|{_CONSONANT}ć{_CONSONANT}"
    rf"|\wį\w|ķ$|ch\w*[āēīū]|^{_CONSONANT}ç"
)
_SIGNS = re.compile(r"(?<![^\W\d])[^\w\s]|[^\w\s](?![^\W\d])|[’´–—°·]|[ºª²³µ](?![^\W\d]{2})")
_USUAL_SIGNS = set("°ºª²³µ±×·§©®€£«»‘’“”„–—…•´№¿¡،؛")
_ALL_ACCENTS = {"à", "á", "å", "è", "é", "í", "ö", "ø", "ó", "üç"}
_MOST_WORDS = 2_000
_FAULTY_SHARE = 0.1
_LEAD, _LEAD_ON_LITTLE, _LITTLE_BYTES = 2.0, 4.0, 12
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "cp850", "cp852", "mac-roman")
# chardet cannot part these: Turkish read as Western looks Icelandic.
_TWINS = {"cp1252": "cp1254", "mac-roman": "cp850"}
# Most files that are not Unicode are in Windows' Western code page, and few in those of DOS or Mac.
_WEIGHTS = {
    "cp1252": 1.6,
    "cp850": 0.4,
    "cp852": 0.4,
    "cp866": 0.4,
    "koi8-r": 0.4,
    "mac-roman": 0.6,
}


def likely_code_pages(content: bytes) -> list[str]:
    """The code pages that may be meant, the likeliest first. One alone is a safe choice."""
    words = _foreign_words(content)
    sample = b" ".join(words)
    readings: dict[str, list[str]] = {}
    faults = {}
    for name in (*_ALPHABETS, *_STANDARD_SETS):
        with suppress(UnicodeError):
            text = sample.decode(name)
            faults[name] = sum(not _is_spelt(word, name) for word in text.split(" "))
            readings.setdefault(text, []).append(name)
    most = min(_FAULTY_SHARE * len(words), 2 * min(faults.values()) + 0.01 * len(words))
    possible = [names for names in readings.values() if min(map(faults.__getitem__, names)) <= most]
    if len(possible) < 2:
        return [min(names, key=faults.__getitem__) for names in possible]
    scores = _scores(sample, possible)
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    best, *rivals = ranked
    # A word or two of one script often spell a word of another, and chardet cannot rank those.
    lead = _LEAD_ON_LITTLE if len(sample) <= _LITTLE_BYTES and best not in _LATIN else _LEAD
    close = [one for one in rivals if scores[one] * lead >= scores[best] or one == _TWINS.get(best)]
    if best == "cp1252":
        # Being the most common, it yields only to its twin or to a reading all in one language.
        close = [name for name in close if name == _TWINS[best] or _is_one_language(sample, name)]
    return [best, *close]


def _is_one_language(sample: bytes, code_page: str) -> bool:
    text = sample.decode(code_page).replace("İ", "ı").lower()
    letters = {one for one in text if one.isalpha() and not one.isascii()} - _USUAL_SIGNS
    return any(letters <= set(alphabet) for alphabet in _ALPHABETS.get(code_page, [text]))


def _foreign_words(content: bytes) -> list[bytes]:
    """The distinct words with a byte beyond ASCII. No second byte of a pair is below 0x40."""
    lines = (line for line in re.split(rb"[\0\r\n]", content) if not line.isascii())
    found = (re.findall(rb"[\x40-\xff]{1,200}", line) for line in islice(lines, 100_000))
    distinct = dict.fromkeys(word for words in found for word in words if not word.isascii())
    return list(islice(distinct, _MOST_WORDS))


def _scores(sample: bytes, groups: list[list[str]]) -> dict[str, float]:
    """A score for each group of code pages that read the sample alike, by its first."""
    import chardet

    names = [name for group in groups for name in group]
    found = chardet.detect_all(
        sample,
        ignore_threshold=True,
        include_encodings=names,
        no_match_encoding=names[0],
        compat_names=False,
    )
    scores = {codecs.lookup(one["encoding"] or "ascii").name: one["confidence"] for one in found}
    scores.setdefault("cp950", scores.get("big5hkscs", 0))  # chardet answers with the superset.
    return {
        group[0]: max(scores.get(name, 0) for name in group) * _WEIGHTS.get(group[0], 1)
        for group in groups
    }


def _is_spelt(text: str, code_page: str) -> bool:
    """Whether some language of the code page could write this."""
    if code_page in _STANDARD_SETS:
        return _is_east_asian(text, code_page)
    plain = _SIGNS.sub(lambda sign: " " if sign[0] in _USUAL_SIGNS else sign[0], text)
    for word in re.split(r"[\s@\[-`{-~]+", plain):
        lower = word.replace("İ", "ı").lower()
        letters = {letter for letter in lower if not letter.isascii()}
        if not letters:
            continue
        has_odd_case = word[1:] != word[1:].lower() and re.search("l.?U", _cases(word))
        if has_odd_case or _MISSPELT.search(lower):
            return False
        if not any(letters <= set(alphabet) for alphabet in _ALPHABETS[code_page]):
            return False
        accents = len(re.findall("[ß-ɏ]", lower))
        if accents >= min(len(word), 0.7 * max(len(word), 6)) and word not in _ALL_ACCENTS:
            return False
    return True


def _cases(word: str) -> str:
    """'l' for a small letter, and 'U' for a capital beyond ASCII: SüdOst is a word, SüdÖ not."""
    return "".join("l" if one.islower() else "-" if one.isascii() else "U" for one in word)


def _is_east_asian(text: str, code_page: str) -> bool:
    """Latin words with accents pass for these too, as a lone sign among small letters."""
    try:
        text.encode(_STANDARD_SETS[code_page])
    except UnicodeError:
        return False
    names = [unicodedata.name(one, "HALFWIDTH") for one in text if not one.isascii()]
    scripts = ("HANGUL SYLLABLE",) if code_page == "cp949" else ("CJK", "HIRAGANA", "KATAKANA")
    signs = ("FULLWIDTH", "IDEOGRAPHIC", "ROMAN", "DEGREE", "PRIME", "DOUBLE", "LEFT", "RIGHT")
    is_lone = len(names) == 1 and re.search(r"[a-z][^ -~]|[^ -~][a-z]|^[A-Z][^ -~]$", text)
    in_latin = re.search(r"[a-z][^ -~][a-z]|[^ -~][a-z]+[^ -~]", text)
    return all(name.startswith((*scripts, *signs)) for name in names) and not (is_lone or in_latin)
