"""The sae203 command. Modules here import heavy libraries only inside their handlers."""
