"""A task: locate what is at this frequency, this wide, for this long."""

from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from dlm.base.schema import InputModel
from dlm.errors import SiteError, describe
from dlm.model.site import Site


class Task(InputModel):
    frequency_hz: float | None = Field(None, ge=1, le=1e12, description="If absent, the site's own sources")
    bandwidth_hz: float | None = Field(None, gt=0, le=1e12)
    duration_s: float = Field(30.0, gt=0, le=86_400)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.frequency_hz is None) != (self.bandwidth_hz is None):
            raise ValueError("frequency_hz and bandwidth_hz go together")
        return self

    def applied(self, site: Site) -> Site:
        """`site` with this band as its source. Broadcast references stay. Raises `SiteError`."""
        if not site.sample_rate_hz:
            raise SiteError("a task sums windows of samples, and the site has no sample_rate_hz")
        if self.frequency_hz is None or self.bandwidth_hz is None:
            return site
        if known := site.sent.keys() - site.unknown_waveforms.keys():
            raise SiteError(
                f"frequency_hz: retuning would lose the waveform of {min(known)!r}; give the hunt a site of its own"
            )
        kept: list[dict[str, Any]] = [
            dict(each) for each in site.sources if each.position or not each.waveform
        ]
        sources = [{"id": f"{self.frequency_hz / 1e6:.6f}".rstrip("0").rstrip(".") + "MHz"}, *kept]
        rate, waves = site.sample_rate_hz, site.unknown_waveforms
        bands = {sources[0]["id"]: (self.frequency_hz, self.bandwidth_hz)}
        for name in (each["id"] for each in kept if each["waveform"]):
            bands[name] = (site.carrier_hz or 0) + waves[name].offset_hz, waves[name].bandwidth_hz or rate
        low_hz = min(middle - width / 2 for middle, width in bands.values())
        high_hz = max(middle + width / 2 for middle, width in bands.values())
        if high_hz - low_hz > rate * (1 + 1e-9):
            what = (
                "bandwidth_hz: the band" if len(bands) == 1 else "frequency_hz: with the references, the band"
            )
            raise SiteError(
                f"{what} spans {high_hz - low_hz:.6g} Hz, and the site's sample_rate_hz is {rate:.6g}"
            )
        carrier_hz = self.frequency_hz if len(bands) == 1 else (low_hz + high_hz) / 2
        tuned = {
            name: {"waveform": {"kind": "unknown", "bandwidth_hz": width, "offset_hz": middle - carrier_hz}}
            for name, (middle, width) in bands.items()
        }
        changes = {
            "carrier_hz": carrier_hz,
            "sources": [each | tuned.get(each["id"], {}) for each in sources],
        }
        try:
            return Site.model_validate(site.model_dump() | changes)
        except ValidationError as error:
            raise SiteError(describe(error)) from None
