"""From bytes to text, for files that may not say how they are encoded."""

import codecs
import re
import warnings
from collections.abc import Collection

from prio.core.errors import PrioError, PrioWarning
from prio.data.spelling import name_key

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 1258)),
    *("cp874", "cp932", "cp936", "cp949", "cp950", "mac_roman", "cp850"),
)
_SAMPLE_BYTES = 2**18


def decode(
    content: bytes, declared: str | None = None, words: Collection[str] = (), advice: str = ""
) -> str:
    """Text whose lines end in `\\n`.

    Args:
        declared: The user's encoding. What the bytes themselves prove comes before it.
        words: Names and labels that the text should hold. They can tell code pages apart.
        advice: Another way out, to follow "Save the file as UTF-8" in a message.
    """
    encoding = _evident(content) or declared or _code_page(content, words, advice)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise PrioError(
            f"Line {_line_of(content, error.start)} is not valid {encoding} text. Save the file "
            f"as UTF-8{advice}."
        ) from error
    except (LookupError, ValueError) as error:
        raise PrioError(f'{encoding!r} is not a known encoding, such as "cp1252".') from error
    if "\0" in text:
        raise PrioError("The file is not text, or is damaged: it holds zero bytes.")
    # DOS programs end a file with Ctrl-Z. A doubled \r comes of converting line ends twice.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _evident(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > max(len(start) / 8, 8 * min(even, odd)):
            return "utf-16-be" if even > odd else "utf-16-le"
        return "latin-1"  # Any bytes decode, and the zeros are then reported.
    return "utf-8" if _attempt(content, "utf-8") is not None else None


def _code_page(content: bytes, words: Collection[str], advice: str) -> str:
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(dict.fromkeys(lines))
    if len(sample) > _SAMPLE_BYTES:
        sample = sample[:_SAMPLE_BYTES].rpartition(b"\n")[0]
    texts = {page: text for page in _CODE_PAGES if (text := _attempt(sample, page)) is not None}
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # In a Latin alphabet, accented letters come one or two at a time.
    latin = sum(map(len, runs)) <= 2 * len(runs)
    if latin and any(len(run) == 2 and run[0] in b"\xc2\xc3" and run[1] < 0xC0 for run in runs):
        return "utf-8"  # Partly UTF-8: no one encoding is right, and decoding names the line.
    telling = [name_key(word) for word in words if not word.isascii()]
    found = {page: sum(map(name_key(text).__contains__, telling)) for page, text in texts.items()}
    if any(found.values()):
        return max(found, key=found.__getitem__)
    page = "cp1252" if latin and "cp1252" in texts else _likeliest(sample, list(texts))
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", texts.get(page, ""))
    warnings.warn(
        f"A file that is not UTF-8 was read as {page}, which gives "
        f"{example[0] if example else ''!r}. If that is wrong, save the file as UTF-8{advice}.",
        PrioWarning,
        stacklevel=2,
    )
    return page


def _likeliest(sample: bytes, pages: list[str]) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=pages).best()
    return pages[0] if best is None else best.encoding


def _attempt(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _line_of(content: bytes, position: int) -> int:
    return 1 + (content.count(b"\n", 0, position) or content.count(b"\r", 0, position))
