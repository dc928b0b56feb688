"""`method: auto`. Read it in this order:

    features -> terms, warps, scatter -> model -> hmc -> member -> process -> regimes -> regression

`splits` and `classifier` serve the regimes, and `candidates` chooses among LF's other outputs.
"""
