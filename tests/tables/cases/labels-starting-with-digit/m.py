def f(alloy, load):
    return load
