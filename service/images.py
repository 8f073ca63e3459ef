"""What kind of image some bytes are, by their content and never by a name or a header."""

import re

_RASTERS = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
    "image/gif": rb"GIF8[79]a",
    "image/avif": rb"....ftypavif",
    "image/bmp": rb"BM....\x00{4}",
}


def raster_type(content: bytes) -> str | None:
    """The media type of a raster image that browsers show, or None."""
    return next((kind for kind, start in _RASTERS.items() if re.match(start, content, re.DOTALL)), None)
