"""Other packages' multi-fidelity surrogates, on the same training rows. Needs the extra `peers`.

Each returns the mean and the variance of HF at all samples, and gets the LF values of all samples.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray

Prediction = tuple[FloatArray, FloatArray]
Peer = Callable[[FloatArray, FloatArray, IndexArray, FloatArray], Prediction]
_MOST_LENGTH_SCALES = 20


def co_kriging(
    name: str, x: FloatArray, low: FloatArray, train: IndexArray, high: FloatArray
) -> Prediction | None:
    """SMT's `MFK` or `MFKPLS`: HF = rho LF + a kriged discrepancy.

    SMT predicts LF by kriging too, which thousands of runs would make very slow. Here the true LF
    values take the place of that prediction, which is the best that any number of runs could give.
    """
    from smt import applications

    if name == "MFK" and x.shape[1] > _MOST_LENGTH_SCALES:
        return None
    options = {"n_comp": min(3, x.shape[1])} if name == "MFKPLS" else {}
    start = [0.05] * options.get("n_comp", x.shape[1])
    model = getattr(applications, name)(
        theta0=start, n_start=1, print_global=False, propagate_uncertainty=False, **options
    )
    model.set_training_values(x[train], low[train], name=0)
    model.set_training_values(x[train], high)
    with warnings.catch_warnings(action="ignore"):
        model.train()
        rho = model.optimal_par[1]["beta"][0, 0]
        kriged_low = model._predict_intermediate_values(x, 1)[:, 0]
        variances, _ = model.predict_variances_all_levels(x)
        return model.predict_values(x)[:, 0] + rho * (low - kriged_low), variances[:, 1]


def nargp(x: FloatArray, low: FloatArray, train: IndexArray, high: FloatArray) -> Prediction:
    """The kernel of Perdikaris et al. (2017) in GPy: k(x) k(LF) + k(x)."""
    size = x.shape[1]
    points = np.column_stack([x, (low - low.mean()) / low.std()])
    with warnings.catch_warnings(action="ignore"):
        import GPy

        def on_inputs() -> object:
            separate = size <= _MOST_LENGTH_SCALES
            return GPy.kern.RBF(size, 1, 2 * size**0.5, ARD=separate, active_dims=range(size))

        kernel = on_inputs() * GPy.kern.RBF(1, 1, 2, active_dims=[size]) + on_inputs()
        model = GPy.models.GPRegression(
            points[train], high[:, None], kernel, normalizer=True, noise_var=0.01
        )
        # Without bounds, a factor of the product underflows and a third of the fits fail.
        model[".*lengthscale"].constrain_bounded(0.2, 500, warning=False)
        model[".*variance"].constrain_bounded(1e-8, 1000, warning=False)
        model.optimize(max_iters=150)
        mean, variance = model.predict(points)
    return mean[:, 0], variance[:, 0]


PEERS = {"MFK": partial(co_kriging, "MFK"), "MFKPLS": partial(co_kriging, "MFKPLS"), "NARGP": nargp}
