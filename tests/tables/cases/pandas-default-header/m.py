def f(u):
    return u.mean()
