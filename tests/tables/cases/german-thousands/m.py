def f(load, E):
    return E
