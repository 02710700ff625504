"""Guesses the code page of text that is not UTF-8. A wrong guess can garble a name, but not a number."""

import re
import unicodedata
from functools import lru_cache

import charset_normalizer

# On equal evidence the earlier wins.
_USUAL = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_RARE = ["cp1254", "cp1255", "cp1256", "cp874", "cp866", "koi8_r", "euc_jp"]
_RARE_WEIGHT = 0.7  # One familiar character must not lift a rare code page over a usual one that fits.
_SAMPLE_BYTES = 2**16
_ENOUGH_BYTES = 400  # Beyond ASCII. With fewer, as in a row of names, letter frequencies say little.

# Words, or their starts, that head columns of prices. Other code pages almost never turn bytes into one of them.
_WORDS = re.compile(
    "цен[аы]|ціна|дата|курс|значен|стоимост|путь|вес|сценар|страйк|спрос|актив|срок|год|номер|итог|врем|тип|индекс"
    "|τιμ[ήέη]|ημερομην|αξία|βάρος|σενάρι|λήξη|wartoś|ścieżk|średni|čas|váha|scénář|árfolyam|érték|değer|ağ.rl.k"
    "|מחיר|תאריך|שער|ערך|سعر|تاريخ|قيمة|ราคา|วันที่|มูลค่า"
)
_CHARACTERS = set(
    "价格日期时间权重路径样本股票收盘开指数值行到买卖认购沽执类型年月一二第情景模拟序号远波动率标的资产量最新结算"
    "價時間權樣盤開數買賣認購執類擬號遠動標資產結履約徑価値終始株経重満限気配売銘柄付番為替円額"
    "가격날짜일자주종시행사만기매수도호중치경로표본값지월년현재콜풋번평균변동성"
)
_SIGNS = "\xa0€£¥°§±×µ–—‘’“”«»‰·№（）％、，：\u3000"  # noqa: RUF001
_RARE_HANGUL = re.compile(r"SEONG (SSANG|\w+-)")  # In the names of a syllable's parts: a double consonant.
_VOWELS = {"CYRILLIC": "аеиоуыэюяёіїє", "GREEK": "αεηιουωάέήίόύώ"}
# The bytes of the characters in everyday use, which each standard lists first.
_EVERYDAY = {
    "gb18030": rb"[\xb0-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "cp950": rb"[\xa4-\xc5].",
    "cp932": rb"[\x82\x83\x88-\x97].|\x81\x5b",
    "euc_jp": rb"[\xa4\xa5\xb0-\xcf].|\xa1\xbc",
}


def guess_code_page(data: bytes) -> str:
    lines = dict.fromkeys(line for line in data[:_SAMPLE_BYTES].splitlines() if not line.isascii())
    words = list(dict.fromkeys(re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", b"\n".join(lines))))
    sample = b" ".join(words)
    if sum(byte >= 0x80 for byte in sample) > _ENOUGH_BYTES and re.search(rb"[\x80-\xff]{3}", sample):
        best = charset_normalizer.from_bytes(b"\n".join(lines), cp_isolation=_USUAL).best()
        if best:
            return best.encoding
    words = [word[:_ENOUGH_BYTES] for word in words[:_ENOUGH_BYTES]]
    return max(_USUAL + _RARE, key=lambda page: _score(words, page) * (_RARE_WEIGHT if page in _RARE else 1))


@lru_cache(64)
def misreadings(name: str) -> frozenset[str]:
    """What `name` becomes when it is saved in one code page and read in another, so that it finds its column still."""
    pages = [] if name.isascii() else _USUAL + _RARE
    saved = {data for page in pages if (data := name.encode(page, "ignore")).decode(page, "replace") == name}
    return frozenset(data.decode(page, "replace") for data in saved for page in pages)


def _score(words: list[bytes], page: str) -> float:
    """The mean, over the characters beyond ASCII, of how like real text they are: 0 for nonsense, 1 or more if sure."""
    text = b" ".join(words).decode(page, "replace")
    scores = [0.7 * (sign in _SIGNS) for sign in re.findall(r"[^\w\0-\x7f\u0e31-\u0e4e]", text)]
    for word in re.findall(r"(?:[^\W_]|[\u0e31-\u0e4e])+", text):
        foreign = [letter for letter in word if not letter.isascii()]
        if page in _EVERYDAY:
            scores += [_character_score(letter, page) for letter in foreign]
        elif foreign:
            scores += [_word_score(word, foreign)] * len(foreign)
    return sum(scores) / max(len(scores), 1) / (1 + text.count("\ufffd"))


def _character_score(letter: str, page: str) -> float:
    if not re.fullmatch(_EVERYDAY[page], letter.encode(page, "replace"), re.DOTALL):
        return 0.1
    if letter in _CHARACTERS:
        return 1.5
    if _RARE_HANGUL.search(" ".join(unicodedata.name(part, "") for part in unicodedata.normalize("NFD", letter))):
        return 0.4
    # Hangul and kana take fewer of the possible bytes than Chinese characters do, so to fit them says more.
    return 0.6 if unicodedata.name(letter, "").startswith("CJK") else 0.7


def _word_score(word: str, foreign: list[str]) -> float:
    scripts = {unicodedata.name(letter, "").partition(" ")[0] for letter in foreign}
    if _WORDS.search(word.lower()):
        return 2.0
    if len(scripts) > 1 or "ƒ" in word or not all(map(str.isalpha, foreign)):
        return 0.1
    script, is_cased = scripts.pop(), word.islower() or word.isupper() or word.istitle()
    if script == "LATIN":
        is_word = len(foreign) < len(word) and not re.search(r"[^\0-\x7f]{3}", word)
        return (1.0 if is_cased else 0.8) if is_word else 0.5 if len(word) == 1 else 0.1
    if len(foreign) < len(word):
        return 0.2
    if script not in _VOWELS:
        return 0.5
    vowels = sum(letter in _VOWELS[script] for letter in word.lower()) / len(word)
    return 0.3 if not (is_cased and 0.2 <= vowels <= 0.67) else 0.65 if word.isupper() or len(word) < 3 else 0.9
