from sqpdust._arrays import Vector

DEVIATIONS: int

class Precision:
    f_rounding: float
    constraint_rounding: float
    relative_noise: float
    f_noise: float
    constraint_noise: Vector | None
    is_central: bool
    overrides_steps: bool
    measured_at: Vector | None
    def __init__(
        self, f_rounding: float = ..., constraint_rounding: float = ..., relative_noise: float = ...
    ) -> None: ...
    def but(
        self,
        *,
        relative_noise: float = ...,
        f_noise: float = ...,
        constraint_noise: Vector = ...,
        is_central: bool = ...,
        overrides_steps: bool = ...,
        measured_at: Vector = ...,
    ) -> Precision: ...
    def step(self, is_central: bool) -> float: ...

class Steps:
    shortest: float
    longest: float
    is_forward: bool
