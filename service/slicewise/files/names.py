"""Compare the names of columns, and split them into words."""

import re


def words_of(name: str) -> list[str]:
    """Split a column's name into lower-case words: `avgRTT (µs)` gives avg, rtt and us.

    A rate in bytes, such as `MB/s`, gives the word `bytes`, so that it is not taken for bits.
    """
    if not name.isupper():
        name = re.sub(r"[kKMGT]?B(ps|/s|ytes)", " bytes ", name)
    name = re.sub(r"(?i)b(its?)?(/|_per_)s(ec(ond)?)?", "bps", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
    name = re.sub(r"\b(ping|rtt)(avg|min|max|stdev|loss)\b", r"\1 \2", name)
    name = re.sub(r"(round|response)[\W_]*(trip|time)", r"\1\2", re.sub("[µμ]", "u", name))
    return re.findall(r"[^\W_]+", name)


def same_name(first: str, second: str) -> bool:
    return first.strip().casefold() == second.strip().casefold()
