"""A `Receiver` as a view of a web framework. Each module imports its own framework."""
