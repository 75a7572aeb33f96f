"""How compiled kernels are identified, stored and loaded. `ringodom.kernels` is the way in.

A kernel is a `kernel.Kernel`. At its first call with some argument types it asks `cache` for the entry that
`fingerprint` names, which `store` reads from disk and `machine_code` links against `run_time`. Only if there is none
is Numba imported, by `compiler`: importing it takes longer than linking all kernels and running the first scans.
`lanes` has explicit SIMD for use inside kernels.
"""
