"""The stored model. Only this package knows its variables' names and its format numbers."""
