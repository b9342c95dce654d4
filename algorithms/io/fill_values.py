"""Numbers that stand for "no data" without having been declared so."""

from __future__ import annotations


def fill_warnings(name: str, things: str, impossible: int, suspects: dict[int, int], cure: str) -> list[str]:
    warnings = [
        f"{count:,} {things} of {name} are exactly {value}, which looks like an undeclared NoData value. "
        f"They were used as heights, and if they are not the results are wrong. {cure}"
        for value, count in suspects.items()
        if count
    ]
    if impossible:
        warnings.append(
            f"{impossible:,} {things} of {name} hold impossible heights (such as 3.4e38) and were treated as NoData."
        )
    return warnings
