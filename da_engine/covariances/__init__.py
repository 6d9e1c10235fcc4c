"""Covariances as operators, and how a stated uncertainty becomes one."""
