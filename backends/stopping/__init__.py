"""When a method stops."""
