"""Keeps the manual's pictures small."""

from __future__ import annotations

import io
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[2] / "docs"


def save(name: str, png: bytes, width: int, colours: int = 128) -> None:
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.thumbnail((width, 10 * width), Image.LANCZOS)
    picture.quantize(colours, Image.FASTOCTREE, dither=Image.NONE).save(
        DOCS / "pictures" / f"{name}.png", optimize=True
    )
