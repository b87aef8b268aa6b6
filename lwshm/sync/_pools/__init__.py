"""Pools whose workers may die or get stuck.

`Pool` and `ProcessPoolExecutor` are two faces of one `Crew`, which moves tasks and results. Its
`Staff` are the worker processes, and its `Overseer` replaces them and fails what they have lost.
"""
