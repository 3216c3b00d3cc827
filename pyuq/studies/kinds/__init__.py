"""Every `kind` that a study may name: the classes under this folder that declare one.

`generic` holds the public ones. The rest are internal, and are named after the one study that they
serve. Planning imports them all, so they import the plots and SciPy only where they use them.

Where a kind offers a choice, the key is `shows` for a figure or a table and `quantity` for a claim.
"""
