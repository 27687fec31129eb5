"""Model files: reading them, their expression language, and saving a model as one."""
