def lo(u):
    return u.mean(axis=1)


def hi(u):
    return u.mean(axis=1) + 0.2 * u[:, 0]
