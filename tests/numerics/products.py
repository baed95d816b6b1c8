import numpy as np

from gridmos.numerics.least_squares import CrossProducts


def products_of(x, y):
    """Of terms x (case, term), named 0, 1 and so on, and outputs y (case, output)."""
    x, y = np.c_[np.ones(len(x)), x], np.reshape(y, (len(x), -1))
    return CrossProducts(
        terms=("constant", *map(str, range(x.shape[1] - 1))),
        outputs=tuple(f"y{k}" for k in range(y.shape[1])),
        xx=x.T @ x,
        xy=x.T @ y,
        yy=(y**2).sum(axis=0),
    )
