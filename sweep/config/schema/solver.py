"""The keys of the group ``solver``."""

from dataclasses import dataclass

from sweep.config.schema.declaration import MISSING, Role, argument, key


@dataclass
class _Solver:
    name: str = key(MISSING, role=Role.HASHED_ALWAYS)


@dataclass
class _Fast(_Solver):
    gap: float = argument(
        1e-4,
        "With [several origins](origins.md): the relative gap to reach",
        scales=True,
        needs_several_origins=True,
    )
    max_sweeps: int = argument(
        2000, "With several origins: the most iterations over them", needs_several_origins=True
    )


@dataclass
class _FrankWolfe(_Solver):
    lp: str = argument("highs", "Or `gurobi`", role=Role.HASHED_ALWAYS)
    epsilon: float = argument(
        1e-6, "ε of (18); the certificate must hold as well", role=Role.HASHED_ALWAYS
    )
    max_iterations: int = argument(1000, "Per step", role=Role.HASHED_ALWAYS)
    trace_steps: list[int] = argument(
        [],
        "Steps in which z and error (28) are recorded for each iteration",
        role=Role.HASHED_ALWAYS,
    )


@dataclass
class _Merit(_Solver):
    method: str = argument("bfgs", "Or `lbfgsb`", role=Role.HASHED_ALWAYS)
    max_iterations: int = argument(100_000, "Per step", role=Role.HASHED_ALWAYS)


OPTIONS = {"fast": _Fast, "fw": _FrankWolfe, "merit": _Merit}
PLUG_IN = _Solver
