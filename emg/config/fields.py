"""The kinds of value that a config's keys take, and the base class of its sections."""

from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from emg.config.catalogue import LOSSES, MODELS


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = BeforeValidator(_no_flag)
Positive = Annotated[float, Field(gt=0), Number]
NonNegative = Annotated[float, Field(ge=0), Number]
Share = Annotated[float, Field(ge=0, le=1), Number]
Rate = Annotated[float, Field(ge=0, lt=1), Number]
Count = Annotated[int, Field(ge=1), Number]
Index = Annotated[int, Field(ge=0), Number]
ModelName = Annotated[str, AfterValidator(MODELS.check)]
LossName = Annotated[str, AfterValidator(LOSSES.check)]
Variant = Literal["raw", "segmented", "relabeled", "standard"]
Scenario = Literal["shuffled", "blocked", "mostly_rest", "few_gestures"]
SCENARIOS: tuple[Scenario, ...] = get_args(Scenario)


class Section(BaseModel):
    """The base class of a config's sections, which are frozen and refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)
