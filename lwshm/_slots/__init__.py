"""Slots, and whose they are: which processes live, and what each of their threads and tasks holds.

It may use `_memory` and `_system`.
"""
