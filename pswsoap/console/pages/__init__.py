"""One function for each path. They run in the console's threads, so they may block."""
