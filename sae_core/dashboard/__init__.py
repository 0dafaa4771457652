"""What the pages share: set-up, the user's selection, widgets and caches."""
