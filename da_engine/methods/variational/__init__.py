"""The parts of 3D-Var and 4D-Var, after Howes (2016). `method.py` joins them.

An analysis goes from `window` through `problem`, `cost` and `minimizers` to `posterior`.

The control v is whitened: the state at the window's start is the background plus B^1/2 v, and each
model error is Q^1/2 times a further part of v. So neither B nor Q is ever inverted.
"""
