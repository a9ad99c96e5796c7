"""Systems that are never stored densely: their record, their making and their loops."""
