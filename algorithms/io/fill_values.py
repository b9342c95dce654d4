"""Numbers that stand for "no data" without having been declared so."""

from __future__ import annotations

#: No height on any planet reaches this in any unit. Larger values are NoData.
IMPOSSIBLE = 1e9
#: Common fill values. They could be real, so they are only warned of.
SUSPECT = (-9999, -32768, -32767, -99999, -999999, 32767, 65535)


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
