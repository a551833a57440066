"""The one reader of time series.

A file becomes a `sheet` of text columns. A `layout` may recognise it. The `timeline` finds its stamps, `columns`
its values and their unit, and `intervals` turns both into a `Series`, which `slots` resamples.
"""
