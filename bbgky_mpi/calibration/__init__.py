"""Which sampling scheme suits a model, found on a copy that is small enough to solve exactly.

model -> `shrinking` -> `trials` of each scheme -> `comparing` with exact -> `report`
"""
