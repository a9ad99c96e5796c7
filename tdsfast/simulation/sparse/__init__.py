"""Time responses of sparse systems, by an implicit method that keeps the matrices sparse."""
