"""Solving runs on a Dask cluster and storing them, even if processes or workers are lost.

The driver, which is the user's own process, cuts the runs into tasks (`portions`) and submits them
(`schedule`). On a Dask worker, each task (`supervisor`) hands its runs to a solver process
(`child`, `solver_process`) and watches their time and memory. That process solves the runs and
writes their stores (`work`).
"""
