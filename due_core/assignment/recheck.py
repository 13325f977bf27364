"""The certificate, applied afresh to tensors from anywhere."""

from typing import Any

import numpy as np

from due_core.assignment.one_origin import recheck_one_origin
from due_core.assignment.several_origins import recheck_several_origins
from due_core.model.network import Network


def recheck(
    network: Network, ds: float, *, w: Any, y: Any, pi: Any, q: Any, origins: Any = None
) -> float:
    """Measure how far given tensors are from an equilibrium, trusting only `y` and `q`.

    `pi` counts too where a link is used up just as it closes, which leaves its delay open.

    Parameters
    ----------
    network : Network
    ds : float
        The time step, in minutes.
    w, y, pi, q : array_like
        As in `Solution`. They are read one step at a time.
    origins : array_like, optional
        The origins' ids, if there are several. The tensors are then read whole and `pi` is trusted
        too, and the timing error counts as a tenth.

    Returns
    -------
    float
        The largest of these over all steps: the gap, the conservation error, and the relative
        differences of `w`, `y` and `pi` from what relabelling `y` gives. Infinite if a value is
        missing, or traffic is where none can be.
    """
    if origins is None:
        return recheck_one_origin(network, ds, w, y, pi, q)
    tensors = (np.asarray(tensor, np.float64) for tensor in (w, y, pi, q))
    return recheck_several_origins(network, ds, origins, *tensors)
