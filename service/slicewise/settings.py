"""What a running orchestrator needs to know. `slicewise serve` fills it in from its flags."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

WaitReplicas = Annotated[int, Field(ge=0, le=10**12)] | Literal["all"]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    redis_url: str = Field("", repr=False)
    embedded_in: Path | None = None  # the folder of the store at `redis_url`, if `serve` runs it
    wait_replicas: WaitReplicas = 0
    public_url: str = ""
    tokens: Path | None = None
    access_log: bool = True
    max_in_flight: int = Field(1024, ge=1, le=10**12)
    report_window_s: float = Field(3600, ge=0, le=1e9)
    slice_history_s: float = Field(86_400, ge=0, le=1e9)
    sla_history_days: int = Field(400, ge=1, le=3660)
    sla_history_mb: float = Field(256, gt=0, le=1e6)
    max_snapshot_mb: float = Field(2048, gt=0, le=1e6)
    silence_s: float = Field(60, ge=0)
    report_id_history: int = Field(200_000, ge=1, le=10**12)
    event_history: int = Field(100_000, ge=1, le=10**12)
    max_networks: int = Field(10_000, ge=1, le=10**12)
    max_active_slices: int = Field(1_000_000, ge=1, le=10**12)
    store_timeout_s: float = Field(2, gt=0, le=3600)
