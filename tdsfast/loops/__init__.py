"""Single feedback loops: their margins, and PID tuning."""
