"""Where SU(2) chains stayed near the real axis, set against where theory says they must."""

import numpy as np
import xarray as xr

from gaugecool import theory
from gaugecool.analysis.datasets import in_order, settings_of
from gaugecool.errors import InputError
from gaugecool.kernels.sampling.schedule import ESCAPED_Y
from gaugecool.spec.grid import Settings
from gaugecool.store.variables import Status, is_finished


def require_mappable(settings: Settings) -> None:
    if settings["group"] != "SU(2)" or "A" not in settings:
        raise InputError(
            "A map needs an SU(2) sweep with the couplings A and B, since the theory of the "
            "strip is for that. `gaugecool example map` prints one."
        )


def localization(ds: xr.Dataset, threshold: float = ESCAPED_Y) -> xr.Dataset:
    """For an SU(2) sweep over A and B. Other axes are kept.

    localized: no replica diverged or passed y = `threshold`.
    escaped: one did. A point that is pending or failed is neither.
    b_observed: the least |B| that escaped, or NaN.
    b_paper, b_sharp: the theory's boundaries.
    """
    require_mappable(settings_of(ds))
    if not threshold > 0:
        raise InputError(f"threshold = {threshold} is no distance in y. Give one above 0.")
    points = in_order(ds)[["status", "y_max"]].compute()
    finished = is_finished(points["status"])
    escaped = (points["status"] == Status.DIVERGED) | (finished & (points["y_max"] > threshold))
    least = abs(points["B"]).where(escaped, np.inf).transpose(*escaped.dims)
    least = least.min("B") if "B" in least.dims else least
    a = points["A"].reset_coords(drop=True)
    variables = {
        "localized": (finished & ~escaped, "no replica diverged or passed the threshold in y"),
        "escaped": (escaped, "a replica diverged or passed the threshold in y"),
        "b_observed": (least.where(least < np.inf), "the least |B| that escaped"),
        "b_paper": (a.copy(data=theory.boundary(a, "paper")), "|B| at which f(A, B) = 0"),
        "b_sharp": (a.copy(data=theory.boundary(a, "sharp")), "the largest |B| with a strip"),
    }
    return xr.Dataset(
        {name: (v.dims, v.values, {"description": text}) for name, (v, text) in variables.items()},
        points.coords,
        {"threshold": threshold},
    )
