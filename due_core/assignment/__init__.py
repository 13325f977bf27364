"""The assignment models: which equilibrium is sought, how it is found, and what its arrays mean.

Importing a model does not import numba, so that stored runs can be read without it. Each model
imports its kernels in the methods that need them.
"""
