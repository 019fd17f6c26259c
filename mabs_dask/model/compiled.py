"""How the estimator's Numba functions are compiled."""

from mabs_dask.compiling import jit

# Sums may be reordered, so that they vectorise. NaN keeps its meaning: it marks unobserved cells.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}

compiled = jit(fastmath=FAST_MATH, error_model="numpy")
