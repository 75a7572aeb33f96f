"""How compiled kernels are identified, stored and loaded. `ringodom.kernels` is the way in.

A kernel is a `dispatcher.Dispatcher`. At its first call with some argument types it asks `cache` for the entry that
`fingerprint` names, which `store` reads from disk and `machine_code` links. If there is none, Numba compiles one.
`lanes` has explicit SIMD for use inside kernels.
"""
