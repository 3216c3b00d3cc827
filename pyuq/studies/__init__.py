"""A folder for each study: its file, its experiments and claims, and in `draw*.py` its drawing.

A class here that declares a `kind` may be named in a study's file. `generic` has the public kinds,
and no file. Planning imports all but the drawing, so they import that and SciPy only on use.

Where a kind offers a choice, the key is `shows` for a figure or a table and `quantity` for a claim.
"""
