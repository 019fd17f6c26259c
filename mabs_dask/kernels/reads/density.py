"""The beta-binomial's log density and slopes, in float32 at any depth.

Γ is shifted by two and then taken by Stirling's series. Every large factor multiplies the logarithm
of a ratio whose distance from 1 is known exactly, so nothing large has to cancel.
"""

from typing import Any

from numba.extending import register_jitable

from mabs_dask.kernels.vector import f32, log, log_ratio

# Without "reassoc": the order of these products keeps them within float32's range.
_inlined = register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")

_ONE, _TWO, _HALF = f32(1), f32(2), f32(0.5)
# Beyond this size for each read, the density is the binomial's and its slope in ρ is rounding.
_LARGEST_SIZE = f32(1e4)
_TWO_PI = f32(6.283185307)


@_inlined
def _tails(z: Any) -> Any:
    """What Stirling's series adds to its leading terms, for log Γ(z) and for ψ(z); z ≥ 2."""
    inverse = _ONE / z
    square = inverse * inverse
    return (
        inverse * (f32(1 / 12) - square * f32(1 / 360)),
        -_HALF * inverse - square * (f32(1 / 12) - square * f32(1 / 120)),
    )


@_inlined
def _shifted(x: Any, n: Any) -> Any:
    """What a shift by two takes from Γ(x + n)/Γ(x), as a factor; and from ψ(x + n) − ψ(x)."""
    low, high = x * (x + _ONE), _ONE / ((x + n) * (x + n + _ONE))
    return low * high, (_TWO * x + _ONE) / low - (_TWO * (x + n) + _ONE) * high


@_inlined
def _rising(x: Any, n: Any) -> Any:
    """`_shifted`'s factor, and the small parts of log Γ(x + n)/Γ(x) and of its slope."""
    factor, slope = _shifted(x, n)
    low, low_slope = _tails(x + _TWO)
    high, high_slope = _tails(x + n + _TWO)
    return factor, high - low, slope + (high_slope - low_slope)


@_inlined
def beta_binomial(alt: Any, depth: Any, p: Any, size: Any) -> Any:
    """For a beta of mean p and size 1/ρ − 1: the log density, less that of a binomial at the
    observed share; its slope and a working weight for p; and the same two for ρ."""
    size = min(size, _LARGEST_SIZE * max(depth, _ONE))
    ref, q = depth - alt, _ONE - p
    alpha, beta = p * size, q * size
    alt_factor, alt_tail, alt_slope = _rising(alpha, alt)
    ref_factor, ref_tail, ref_slope = _rising(beta, ref)
    first_factor, first_slope = _shifted(size, depth)
    all_factor, all_tail, all_slope = _rising(size + _TWO, depth)

    # From here on the beta is the shifted one. Its mean moves by `gap` / (before · after).
    a, b, before = alpha + _TWO, beta + _TWO, size + f32(4)
    after, gap = before + depth, alt * b - ref * a
    up = log_ratio((a + alt) * before, a * after, gap)
    down = log_ratio((b + ref) * before, b * after, -gap)
    grown = log_ratio(after, before, depth)
    density = (a - _HALF) * up + (b - _HALF) * down - _HALF * grown
    density += log((alt_factor / first_factor) * (ref_factor / all_factor))
    density += alt_tail + ref_tail - all_tail
    for_alt = alt * log_ratio((a + alt) * depth, alt * after, -gap)
    for_ref = ref * log_ratio((b + ref) * depth, ref * after, gap)
    density += (for_alt if alt > 0 else f32(0)) + (for_ref if ref > 0 else f32(0))

    slope = size * ((up - down) + (alt_slope - ref_slope))
    by_size = (p * up + q * down) + (p * alt_slope + q * ref_slope - (first_slope + all_slope))
    # The information lies between the quasi-likelihood's, where both alleles are common, and that
    # of the expected number of distinct draws from the beta, where one is rare.
    u, deflation = p * q, (size + _ONE) / (size + depth)
    quasi, distinct = depth * deflation, size * (grown + first_slope + all_slope)
    weight = (quasi + (distinct - quasi) / (_ONE + size * u)) / u
    weight = weight if depth > 0 else f32(0)  # which rounding would leave of either sign
    leverage = max(depth - _ONE, f32(0)) * deflation
    spread_weight = leverage * leverage * size * u / (_TWO * size * u + _ONE / (_ONE + grown))
    return density, slope, weight, -(size + _ONE) * (size + _ONE) * by_size, spread_weight


@_inlined
def uniform(alt: Any, depth: Any) -> Any:
    """log 1/(depth + 1) on the scale of `beta_binomial`, with Gosper's factorials."""
    sixth, ref = f32(1 / 6), depth - alt
    peak = _TWO_PI * (alt + sixth) * (ref + sixth) / (depth + sixth)
    return _HALF * log((peak if alt * ref > 0 else _ONE) / ((depth + _ONE) * (depth + _ONE)))
