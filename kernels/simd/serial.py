"""Scalar code within a kernel, for work that goes from one lane to the next."""

from contextlib import AbstractContextManager

from gaugecool.kernels.simd.control import INT, Int, builder, emitting
from gaugecool.kernels.simd.lanes import Real


def one_lane() -> AbstractContextManager[None]:
    """Within it a Real is one number, and `Array.group(0)` is the array's flat memory."""
    return emitting(builder(), 1)


def truncated(value: Real) -> Int:
    """The first lane, which must be finite, rounded towards zero."""
    return Int(builder().fptosi(builder().extract_element(value.vector(), INT(0)), INT))
