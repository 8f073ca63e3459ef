"""Map tiles made for a test."""

import io
import math
import re
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from PIL import Image, ImageDraw

LAND, MARK = (200, 225, 190), (255, 0, 255)


def tile_position(lat, lon, zoom):
    """Column and row from the north, with their fractions."""
    return (lon + 180) / 360 * 2**zoom, (1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2 * 2**zoom


def tile(column, row, mark):
    """Land, with a disc at the place that is `mark` in tiles."""
    image, file = Image.new("RGB", (256, 256), LAND), io.BytesIO()
    left, top = 256 * (mark[0] - column), 256 * (mark[1] - row)
    ImageDraw.Draw(image).ellipse([left - 6, top - 6, left + 5, top + 5], MARK)
    image.save(file, "PNG")
    return file.getvalue()


def write_mbtiles(path, tiles, **metadata):
    """`tiles` maps (zoom, column, row from the north) to bytes."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        rows = [(zoom, column, 2**zoom - 1 - row, data) for (zoom, column, row), data in tiles.items()]
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
    return path


def tiles_around(lat, lon, zoom):
    """Nine tiles, with a disc at this place."""
    mark = tile_position(lat, lon, zoom)
    columns, rows = (range(int(middle) - 1, int(middle) + 2) for middle in mark)
    return {(zoom, column % 2**zoom, row): tile(column, row, mark) for column in columns for row in rows}


@contextmanager
def tile_server(tiles):
    """Serve /z/x/y on loopback, with plain land beyond `tiles`. Yields its address, and the headers it gets."""
    headers = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            headers.append(dict(self.headers))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(tiles.get(tuple(map(int, re.findall(r"\d+", self.path)))) or tile(0, 0, (2, 2)))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"127.0.0.1:{server.server_port}", headers
        finally:
            server.shutdown()
