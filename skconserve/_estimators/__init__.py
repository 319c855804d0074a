"""The scikit-learn classes: arguments, validation and docstrings."""
