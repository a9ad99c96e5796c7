"""Systems and controllers: the records, their checks and their forms."""
