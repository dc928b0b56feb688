def coarse(x):
    return x if x < 0.9 else float("nan")
