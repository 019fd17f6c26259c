"""Each sample's Gram matrix, over the components of its support."""

import numpy as np

from mabs_dask.kernels.vector import f32
from mabs_dask.model.compiled import compiled

# Rows that are summed in float32 before they join a float64.
_RUN = 512


@compiled
def add_grams(
    lines: np.ndarray,  # (m + 1, rows): the mean letters, then 1
    weight: np.ndarray,  # (M, rows): working weights
    components: np.ndarray,  # (M, s)
    sizes: np.ndarray,  # (M,)
    packed: np.ndarray,  # (M, (s + 1)(s + 2)/2), gains: lower triangles, with the 1 last
) -> None:
    one, width = len(lines) - 1, components.shape[1]
    weighted, held = np.empty(_RUN, f32), np.empty(width + 4, np.int64)
    for start in range(0, lines.shape[1], _RUN):
        rows = min(_RUN, lines.shape[1] - start)
        for j in range(len(weight)):
            size, w = sizes[j], weight[j, start:]
            for b in range(size + 4):
                held[b] = components[j, b] if b < size else one
            for a in range(size + 1):
                own = lines[held[a], start:]
                for i in range(rows):
                    weighted[i] = own[i] * w[i]
                line = a if a < size else width
                for b in range(0, a + 1, 4):  # four at a time, to load `weighted` less often
                    x0, x1 = lines[held[b], start:], lines[held[b + 1], start:]
                    x2, x3 = lines[held[b + 2], start:], lines[held[b + 3], start:]
                    s0 = s1 = s2 = s3 = f32(0)
                    for i in range(rows):
                        s0 += weighted[i] * x0[i]
                        s1 += weighted[i] * x1[i]
                        s2 += weighted[i] * x2[i]
                        s3 += weighted[i] * x3[i]
                    for c in range(b, min(b + 4, a + 1)):
                        value = s0 if c == b else s1 if c == b + 1 else s2 if c == b + 2 else s3
                        packed[j, line * (line + 1) // 2 + (c if c < size else width)] += value
