"""Files or SQL in, five clean typed tables out.

`discovery` finds each table's sources. `reduce` reads one source in batches (`readers`), maps its columns (`mapping`,
`layouts`), cleans its rows (`rows`, `billing`, `audience`, `events`) and writes `parts`, which `cache` keeps.
`settle` then does what needs every file at once, and `stage` puts these steps in order.
"""
