"""Stands in machine.py's place in the compiled build, whose modules inline machine.h instead."""

globals()["NATIVE"] = True  # the plain name is the C constant
