"""Every test of a model against its data.

`mistakes` holds those that come before sampling. The other modules gather evidence from a finished
run, and `causes` weighs it.
"""
