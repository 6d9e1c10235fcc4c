"""Kernels that add a learned term to another right-hand side, or to none.

So an integrator evaluates the term at each of its stages, as if it were part of the model. The
kernels are the same for every term, and are told all else through their parameters p:

    the addresses of the inner value, tangent and adjoint, or zeros
    where the inner kernels' own parameters start, and where they end
    what the kind of term needs: see its module
    the coefficients
    the inner kernels' parameters, which end with the model's
"""
