"""Arrays, block operations and their executors. Nothing here knows chemistry."""
