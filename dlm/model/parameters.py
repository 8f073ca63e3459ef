"""The method's settings: the `[parameters]` table of a site."""

from pydantic import Field

from dlm.base.schema import InputModel


class Parameters(InputModel):
    """Each description names the paper's symbol where it has one."""

    los_margin: float = Field(0.2, gt=0, lt=1, description="μ in u = 1/√(Ŝ − μ)")
    noise_quantile: float = Field(0.99, gt=0, lt=1, description="γ: the chance that noise stays within ε")
    spurious_threshold: float = Field(
        1 / 30, ge=0, lt=1, description="T: a location's weakest direct path over its source's strongest path"
    )
    refinement_steps: int = Field(5, ge=1, le=10, description="R: grid refinement steps of the scs solver")
    lasso_threshold: float = Field(
        0.8, gt=0, le=100, description="Stage 1's soft threshold, in units of σ·√(ln D) for D delays"
    )
    mdl_penalty: float = Field(1.5, gt=0, le=100, description="Stage 1's cost of a path, in units of ln(2N)")
    model_error: float = Field(
        1e-7, ge=1e-10, lt=1, description="Share of a capture's energy that the signal model may miss"
    )
    range_error_m: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="Standard deviation of the survey's and the clocks' errors, as a length; "
        "if absent 0.1 m, or a quarter of the waveform's resolution where that is less",
    )
    max_clock_error_s: float | None = Field(
        None,
        gt=0,
        le=1e3,
        description="The largest offset that references can find; max_delay_s / 4 if absent",
    )
