"""Every setting and its default. Each is read from `FUSION_<NAME>`; a command's option overrides it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

import dlm
from dlm.base.schema import unknown_name
from dlm.errors import describe
from service.peers import networks

MIB = 1 << 20
Names = Annotated[tuple[str, ...], NoDecode]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(ge=1, le=1e9)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FUSION_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(2, ge=0, le=1024)
    data_dir: Path = Path("fusion-data")
    redis_url: str | None = Field(None, repr=False)
    fsync: Literal["everysec", "always"] = "always"
    method: str = dlm.DEFAULT_METHOD
    solver: Literal["native", "scs"] = "native"
    learning: bool = True
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    admin_token: SecretStr | None = None
    allow_unauthenticated: bool = False
    allowed_hosts: Names = ()
    allowed_origins: Names = ()
    allowed_peers: Names = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None

    map_tiles: str | None = Field(None, repr=False)
    map_attribution: str | None = None
    map_max_zoom: int = Field(19, ge=0, le=30)

    solve_timeout_s: Seconds = 30
    calibration_timeout_s: Seconds = 600
    max_attempts: Count = 3
    capture_retention_s: Seconds = 600
    result_retention_s: Seconds = 86_400
    max_results: Count = 200_000
    max_store_bytes: Count = 4096 * MIB

    history_url: str | None = Field(None, repr=False)
    history_retention_s: Seconds | None = None

    max_body_bytes: Count = 16 * MIB
    max_batch: Count = 1000
    max_samples: Count = 65_536
    max_removed_paths: Count = 4096
    max_sensors: Count = 256
    max_sources: Count = 128
    max_grid_cells: Count = 25_000_000
    max_table_bytes: Count = 1024 * MIB
    max_sites: Count = 1000
    max_open_windows: Count = 10_000
    max_backlog: Count = 10_000
    max_subscribers: Count = 1000
    max_subscriber_lag: Count = 2000

    @field_validator("allowed_hosts", "allowed_origins", "allowed_peers", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        names = value.split(",") if isinstance(value, str) else value
        return [name.strip().lower().rstrip("/") for name in names if name.strip()]

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _lower(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("method")
    @classmethod
    def _known_method(cls, method: str) -> str:
        if method not in dlm.METHODS:
            raise ValueError(unknown_name("method", method, dlm.METHODS))
        return method

    @field_validator("admin_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token and not all("!" <= letter <= "~" for letter in token.get_secret_value()):
            raise ValueError("a token is printable ASCII with no spaces")
        return token

    @field_validator("allowed_peers")
    @classmethod
    def _known_peers(cls, peers: tuple[str, ...]) -> tuple[str, ...]:
        networks(peers)
        return peers

    @classmethod
    def load(cls, **options: Any) -> "Settings":
        """The environment's settings, with the `options` that are not None on top."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            raise dlm.OptionError(f"bad setting: {describe(error)}") from None
