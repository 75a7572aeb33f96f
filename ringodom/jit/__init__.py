"""How compiled kernels are identified, stored and loaded. `ringodom.kernels` is the way in."""
