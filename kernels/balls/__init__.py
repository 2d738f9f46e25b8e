"""Problems with several limits on 2-norms, or with a price on a length or on its cube. Start at `method.py`.

A *ball* is any ‖Lx - g‖ with limits or such a price. Bounds, rows and balls are all functions h(v) of a value
v = Cx - g, whose curvature is a weight, or for a ball two weights. So the iterations share one Newton system.
"""
