def f(**k):
    v = next(iter(k.values()))
    return v if v.ndim == 1 else v[:, 0]


def g(**k):
    return 2 * f(**k)
