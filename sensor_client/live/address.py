"""A live radio by its address."""

from urllib.parse import parse_qsl, urlsplit

from dlm import OptionError
from dlm.formats.raw import raw_encoding
from sensor_client.live.radio import Radio

_OPTIONS = {"gnuradio": ("control", "PORT", 1 << 16), "difi": ("stream", "ID", 1 << 32)}


def is_live(address: str) -> bool:
    return address.partition("://")[0] in _OPTIONS and "://" in address


def open_radio(address: str, datatype: str | None, channels: int, rate_hz: float) -> Radio:
    """`rate_hz` is for a stream that does not state its own."""
    key, shown, limit = _OPTIONS[scheme := address.partition("://")[0]]
    try:
        parts = urlsplit(address)
        options = {name: int(value, 0) for name, value in parse_qsl(parts.query, strict_parsing=True)}
        host, port, option = parts.hostname, parts.port, options.pop(key, None)
        if not host or not port or options or parts.path.strip("/") or not 0 <= (option or 0) < limit:
            raise ValueError
    except ValueError:
        raise OptionError(f"{address}: expected {scheme}://HOST:PORT, and perhaps ?{key}={shown}") from None
    if scheme == "difi":
        from sensor_client.live.difi import Difi

        if datatype or channels > 1:
            raise OptionError(
                "--datatype and --channels: a DIFI stream has one channel, and states its format"
            )
        return Difi(address, host, port, option)
    from sensor_client.live.gnuradio import GnuRadio  # only this needs ZeroMQ

    if (encoding := raw_encoding(datatype or "cf32")) is None:
        raise OptionError(f"--datatype: {datatype!r} is none such as cf32 or cs16")
    return GnuRadio(address, host, port, option, encoding, channels, rate_hz)
