def f(load):
    return load
