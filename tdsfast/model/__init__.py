"""Systems and controllers: the records, their checks and their forms.

Start with `records` (what users hold), `lft` (a system from blocks), `wiring` (joining) and `terms`
(from an LFT to the fields A, hA ... and back). `record` is only the base class of all records.
"""
