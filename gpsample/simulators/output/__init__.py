"""Reading a solver's output: the right value, or a refusal that says what was seen.

`pairs`, `columns` and `objects` each turn one form into statements, `history` judges which of an
output's statements is its result, and `reading` leads a file through them in bounded memory.
`series` finds the columns of a curve, and `curves` puts them on the declared coordinates.
"""
