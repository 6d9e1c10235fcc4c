"""The two-layer quasi-geostrophic channel. Fields are (members, 2 layers, nx, ny).

On a wall a field has one value, which stands for the strip half a cell wide beside it. With y as
the last axis, the transforms across the channel are contiguous and the sweeps along it vectorise.
"""
