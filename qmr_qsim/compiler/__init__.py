"""From a model to a program: the search, its settings and error budget, and the two methods."""
