"""The one reader of time series. `file` leads through its steps:

1. `shapes` turns a file of any format into a table, and `excerpt` keeps what is needed of it as a `sheet` of text.
2. `layouts` may recognise the publisher, and then supplies what the file leaves unsaid.
3. `timeline` reads the stamps, `selection` chooses rows and columns, and `meaning` finds their unit.
4. `intervals` makes a `Series` of them, `combine` adds or joins several, and `slots` resamples.

A step takes a setting first, then what the file states, then the layout. Only then does it turn to `guesses`,
whose words are in vocabulary.toml. Where that leaves several answers, it asks, with the `choices` that there are.
"""
