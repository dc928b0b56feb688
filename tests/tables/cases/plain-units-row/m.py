def f(load, angle):
    return load
