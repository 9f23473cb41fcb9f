"""NumPy's counterpart of `jax.vmap`: code for one data set runs on many, and compiles nothing.

Python then spends its time on each operation once for the whole stack, not once for each data set.
"""
