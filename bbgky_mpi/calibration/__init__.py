"""Which sampling scheme suits a model, and for how long its hierarchy has converged.

model -> `shrinking` -> `trials` of each scheme -> `comparing` with exact   -> `report`
      -> `sizing`    -> `trials` of two orders  -> `converging`, in pairs   ->
"""
